"""The inference engines that can run a bundle's graphs, and what each can do."""

from dataclasses import dataclass
from importlib import import_module

from .._format.bundle import Bundle
from .base import Backend


@dataclass(frozen=True)
class Kind:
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


def create(name: str, bundle: Bundle, threads: int | None) -> Backend:
    """A backend by name, not yet probed."""
    backend: Backend = import_module(f".{KINDS[name].module}", __name__).create(bundle, threads)
    return backend
