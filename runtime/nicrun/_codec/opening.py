"""Choose and open a backend. None is handed out before it has passed the bundle's probe."""

from .. import _backends
from .._backends.base import Backend, UnavailableError
from .._errors import NicError, notify
from .._format.bundle import Bundle
from . import probe


def open_backend(name: str, bundle: Bundle, threads: int | None) -> Backend:
    if name != "auto":
        backend = _backends.create(name, bundle, threads)
        probe.require(bundle, backend, [] if name == "cpu" else bundle.manifest.decoders)
        return backend
    from .._backends import driver

    for candidate in _backends.FASTEST_FIRST[:-1] if driver.installed() else ():
        try:
            return open_backend(candidate, bundle, threads)
        except UnavailableError:
            continue
        except NicError as error:
            notify(f"not using {candidate}: {error}")
    return open_backend("cpu", bundle, threads)
