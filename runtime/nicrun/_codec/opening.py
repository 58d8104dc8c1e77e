"""Choose and open a backend. A GPU is not handed out before it has passed the bundle's probe."""

from .. import _backends
from .._backends.base import Backend, UnavailableError
from .._errors import NicError, notify
from .._format.bundle import Bundle
from . import probe


def open_backend(name: str, bundle: Bundle, threads: int | None) -> Backend:
    if name != _backends.AUTO:
        backend = _backends.create(name, bundle, threads)
        if backend.on_gpu:
            probe.require(bundle, backend, bundle.manifest.decoders)
        return backend
    from .._backends import driver

    has_gpu = driver.installed()
    for candidate, kind in _backends.KINDS.items():
        if candidate == _backends.LAST_RESORT or (kind.needs_gpu and not has_gpu):
            continue
        try:
            return open_backend(candidate, bundle, threads)
        except UnavailableError:
            continue
        except NicError as error:
            notify(f"not using {candidate}: {error}")
    return open_backend(_backends.LAST_RESORT, bundle, threads)
