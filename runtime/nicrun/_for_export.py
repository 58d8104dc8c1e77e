"""All that `nicexport` may take from this package's private modules. It is no public API."""

from . import _kernels
from ._backends.cpu import Allocator, CpuBackend
from ._backends.engine_builder import PLAIN, RTX, Compilation, Library, open_gpu
from ._backends.onnx_runtime import CpuSession, ort, session_options
from ._backends.wire import Wire
from ._cli import console
from ._codec import chain, probe
from ._codec.decoding import Decoding
from ._codec.encoding import Encoding
from ._cuda.driver import Gpu
from ._errors import reason
from ._format import manifest, packing, tables
from ._format.bundle import Bundle
from ._format.container import epsilon_of, unpack
from ._format.manifest import (
    GRID,
    IMAGE,
    LAMBDA,
    PIXELS,
    Bins,
    Decoder,
    Engines,
    Graph,
    Grid,
    Manifest,
    Rate,
    Stage,
    Tensor,
    Wavefront,
    serialise,
)
from ._format.quality import TOP, epsilon_range, to_lambda
from ._format.tables import TOTAL, Table
from ._images import reading, sample
from ._images.picture import Picture
from ._images.sample import picture
from ._limits import MAX_PIXELS
from ._reports.metrics import psnr
from ._reports.peers import as_rgb
from ._system import atomic, terminal

__all__ = [
    "GRID",
    "IMAGE",
    "LAMBDA",
    "MAX_PIXELS",
    "PIXELS",
    "PLAIN",
    "RTX",
    "TOP",
    "TOTAL",
    "Allocator",
    "Bins",
    "Bundle",
    "Compilation",
    "CpuBackend",
    "CpuSession",
    "Decoder",
    "Decoding",
    "Encoding",
    "Engines",
    "Gpu",
    "Graph",
    "Grid",
    "Library",
    "Manifest",
    "Picture",
    "Rate",
    "Stage",
    "Table",
    "Tensor",
    "Wavefront",
    "Wire",
    "_kernels",
    "as_rgb",
    "atomic",
    "chain",
    "console",
    "epsilon_of",
    "epsilon_range",
    "manifest",
    "open_gpu",
    "ort",
    "packing",
    "picture",
    "probe",
    "psnr",
    "reading",
    "reason",
    "sample",
    "serialise",
    "session_options",
    "tables",
    "terminal",
    "to_lambda",
    "unpack",
]
