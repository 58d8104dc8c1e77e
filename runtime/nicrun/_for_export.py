"""All that `nicexport` may take from this package, beside the types of `_format/manifest.py`.

It is no public API.
"""

from . import _kernels
from ._backends import engine_builder, onnx_runtime
from ._backends.cpu import CpuBackend
from ._backends.wire import Wire
from ._cli import console, options
from ._codec import encoding, probe
from ._codec.decoding import Decoding
from ._errors import reason
from ._format import family, packing, quality
from ._format.bundle import Bundle
from ._images import bands, reading, sample
from ._images.picture import Picture
from ._reports import machine, metrics, peers
from ._system import atomic, terminal

__all__ = [  # noqa: RUF022
    # Reading and writing a model.
    "Bundle",
    "family",
    "packing",
    "quality",
    # Running one, to check it.
    "CpuBackend",
    "Decoding",
    "Picture",
    "_kernels",
    "encoding",
    "onnx_runtime",
    "probe",
    # Compiling its engines.
    "Wire",
    "engine_builder",
    # Pictures to try it on, and their scores.
    "bands",
    "machine",
    "metrics",
    "peers",
    "reading",
    "sample",
    # Behaving as `nicrun` does.
    "atomic",
    "console",
    "options",
    "reason",
    "terminal",
]
