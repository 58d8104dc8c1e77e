"""Choose and open a backend. A GPU is not handed out before it has passed the bundle's probe."""

from .. import _backends
from .._backends.base import Backend
from .._backends.cpu import CpuBackend
from .._backends.split import SplitBackend
from .._errors import NicError, UnavailableError, notify
from .._format.bundle import Bundle
from .._format.manifest import Decoder


def placements(backend: Backend, priors: str, bundle: Bundle, threads: int | None) -> list[Backend]:
    """The ways to use a backend that `priors` allows, none yet probed, the GPU's priors first."""
    if not backend.on_gpu:
        if priors == "gpu":
            raise NicError(
                "the priors cannot run on a GPU, as none is in use; ask for the backend nvrtc, "
                "tensorrt or cuda to see what is missing"
            )
        return [backend]
    if not backend.runs_priors:
        if priors == "gpu":
            raise NicError(
                f"the {backend.name} backend cannot run this bundle's priors, as they have no row "
                "programs; let them run on the CPU, or use the backend tensorrt or cuda"
            )
        priors = "cpu"
    if priors == "gpu" or (backend.engine_id and priors != "cpu"):
        return [backend]
    split = SplitBackend(CpuBackend(bundle, threads), backend)
    return [split] if priors == "cpu" else [backend, split]


def forms(backend: Backend) -> list[Backend]:
    """Itself, and then ever simpler ways to use its device."""
    return [backend, *(forms(simpler) if (simpler := backend.simpler()) else ())]


def _open(
    name: str, priors: str, bundle: Bundle, threads: int | None, decoder: Decoder
) -> list[Backend]:
    """A GPU's kernels give way to simpler ones, before its priors give way to the CPU's."""
    if _backends.KINDS[name].needs_gpu and not bundle.manifest.has_probe:
        raise UnavailableError("this pack has no probe to check a GPU with; use its bundle")
    opened = _backends.create(name, bundle, threads)
    ways = [placements(form, priors, bundle, threads) for form in forms(opened)]
    if not opened.on_gpu:
        return ways[0]
    from . import probe

    # The kernels are chosen once, so they must be right for any decoder that is asked for later.
    decoders = bundle.manifest.decoders if len(ways) > 1 else [decoder]
    faults: list[str] = []
    for found in [*ways, *(way[1:] for way in ways if way[1:])]:
        try:
            for each in decoders:
                probe.require(found[0], each)
        except NicError as error:
            faults.append(str(error))
            continue
        if found[0].synthesis is not opened:
            notify(f"using {found[0].describe()['library']}: {faults[0]}")
        if len(faults) >= len(ways):
            notify_of_split(faults[len(ways) - 1])
        return found
    raise NicError(faults[-1])


def notify_of_split(fault: str) -> None:
    notify(f"running the priors on the CPU, and only the synthesis on the GPU: {fault}")


def open_backend(
    name: str, priors: str, bundle: Bundle, threads: int | None, decoder: Decoder
) -> list[Backend]:
    """Its placements. On a GPU, the first has passed the probe with that decoder."""
    if name != _backends.AUTO:
        return _open(name, priors, bundle, threads, decoder)
    has_gpu = _backends.has_gpu()
    for candidate, kind in _backends.KINDS.items():
        if candidate == _backends.LAST_RESORT or (kind.needs_gpu and not has_gpu):
            continue
        try:
            found = _open(candidate, priors, bundle.without_engines(), threads, decoder)
        except UnavailableError:
            continue
        except NicError as error:
            notify(f"not using {candidate}: {error}")
            continue
        if bundle.manifest.engines:
            notify(
                "the bundle's engines are programs, and are not loaded unasked; if you trust it, "
                "ask for the backend tensorrt"
            )
        return found
    return _open(_backends.LAST_RESORT, priors, bundle, threads, decoder)
