"""All that `nicexport` may take from this package's private modules. It is no public API."""

from . import _settings
from ._chain.densities import ByLevel, ScaleDensity
from ._chain.protocol import State
from ._chain.walk import Rounding, is_whole, price, walk
from ._importing import released
from ._importing.copying import duplicate
from ._importing.model import Imported
from ._importing.original import Levels, failure
from ._losses import perceptual
from ._models import compressai
from ._models.mini_blocks import Gate
from ._models.swin import WindowAttention
from ._weights import catalogue, checkpoint, own, unloaded
from ._weights.catalogue import MODELS

__all__ = [
    "MODELS",
    "ByLevel",
    "Gate",
    "Imported",
    "Levels",
    "Rounding",
    "ScaleDensity",
    "State",
    "WindowAttention",
    "_settings",
    "catalogue",
    "checkpoint",
    "compressai",
    "duplicate",
    "failure",
    "is_whole",
    "own",
    "perceptual",
    "price",
    "released",
    "unloaded",
    "walk",
]
