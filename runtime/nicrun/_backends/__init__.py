"""The inference engines that can run a bundle's graphs."""

from .._format.bundle import Bundle
from .base import Backend

FASTEST_FIRST = ("tensorrt", "cuda", "cpu")
NAMES = ("auto", *reversed(FASTEST_FIRST))


def create(name: str, bundle: Bundle, threads: int | None) -> Backend:
    """A backend by name, not yet probed. Its libraries are imported only now."""
    if name == "tensorrt":
        from .tensorrt import TensorRtBackend

        return TensorRtBackend(bundle)
    if name == "cuda":
        from .cuda import CudaBackend

        return CudaBackend(bundle)
    from .cpu import CpuBackend

    return CpuBackend(bundle, threads)
