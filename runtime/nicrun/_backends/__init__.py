"""The inference engines that can run a bundle's graphs, and what each can do."""

import ctypes
import os
from importlib import import_module
from typing import NamedTuple

from .._format.bundle import Bundle
from .base import Backend


class Kind(NamedTuple):
    module: str  # It has `create(bundle, threads)`, and is imported only when it is wanted.
    needs_gpu: bool = False


# Fastest first. `auto` takes the first that works.
KINDS = {
    "tensorrt": Kind("tensorrt", needs_gpu=True),
    "nvrtc": Kind("nvrtc", needs_gpu=True),
    "cuda": Kind("cuda", needs_gpu=True),
    "cpu": Kind("cpu"),
}
AUTO, LAST_RESORT = "auto", list(KINDS)[-1]
NAMES = (AUTO, *reversed(KINDS))
PLACEMENTS = (AUTO, "cpu", "gpu")  # Of the priors, where the synthesis is on a GPU.


def has_gpu() -> bool:
    """Whether NVIDIA's driver is here. Quick, as every start-up asks."""
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def create(name: str, bundle: Bundle, threads: int | None) -> Backend:
    """A backend by name, not yet probed."""
    backend: Backend = import_module(f".{KINDS[name].module}", __name__).create(bundle, threads)
    return backend
