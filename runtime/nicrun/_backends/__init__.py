"""Choose and open a backend. None is handed out before it has passed the bundle's probe."""

from .. import _probe
from .._bundle import Bundle
from .._errors import NicError, notify
from .base import Backend, UnavailableError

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


def open_backend(name: str, bundle: Bundle, threads: int | None) -> Backend:
    if name != "auto":
        backend = create(name, bundle, threads)
        _probe.require(bundle, backend, [] if name == "cpu" else bundle.manifest.decoders)
        return backend
    from . import driver

    for candidate in FASTEST_FIRST[:-1] if driver.installed() else ():
        try:
            return open_backend(candidate, bundle, threads)
        except UnavailableError:
            continue
        except NicError as error:
            notify(f"not using {candidate}: {error}")
    return open_backend("cpu", bundle, threads)
