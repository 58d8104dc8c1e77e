"""All that `nicexport` may take from this package's private modules. It is no public API."""

from . import _settings
from ._chain.densities import ScaleDensity
from ._chain.protocol import State
from ._chain.walk import walk
from ._models import compressai
from ._models.compressai import Adapter
from ._models.swin import WindowAttention
from ._weights import catalogue, checkpoint
from ._weights.catalogue import MODELS

__all__ = [
    "MODELS",
    "Adapter",
    "ScaleDensity",
    "State",
    "WindowAttention",
    "_settings",
    "catalogue",
    "checkpoint",
    "compressai",
    "walk",
]
