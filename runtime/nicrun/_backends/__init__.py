"""Choose and open a backend. None is handed out before it has passed the bundle's probe."""

from .. import _probe
from .._bundle import Bundle
from .base import Backend

NAMES = ("auto", "cpu")


def create(name: str, bundle: Bundle, threads: int | None) -> Backend:
    """A backend by name, not yet probed."""
    from .cpu import CpuBackend

    return CpuBackend(bundle, threads)


def open_backend(name: str, bundle: Bundle, threads: int | None) -> Backend:
    backend = create(name, bundle, threads)
    _probe.require(bundle, backend, [])
    return backend
