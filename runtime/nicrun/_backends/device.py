"""What the GPU backends share: a pool of workspaces, and one file in the cache."""

import os
import threading
import weakref
from collections.abc import Iterable
from functools import partial
from typing import Any

from .. import _kernels
from .._cuda.driver import TF32_OVERRIDE, Gpu, Resources
from .._format.bundle import Bundle
from .._format.manifest import Grid
from .._system.cache import Shelf
from .base import Backend
from .cpu import coder_bits
from .device_workspace import Bound, DeviceWorkspace
from .wire import Wire

# Idle workspaces are kept, newest first, up to so many and to this share of the GPU's memory.
# A batch of large pictures has about ten shapes in use on each of its threads.
_MAX_IDLE, _MAX_IDLE_SHARE = 192, 1 / 4


class DeviceBackend:
    name: str
    on_gpu, priors = True, "gpu"
    engine_id: str | None = None
    runs_priors = True

    def __init__(self, bundle: Bundle, gpu: Gpu, library: str, build: str = "") -> None:
        """`build` is whatever else its results depend on."""
        self.bundle, self.wire, self.gpu, self._library_name = bundle, Wire(bundle), gpu, library
        machine = str(gpu), library, build, os.environ.get(TF32_OVERRIDE)
        self.shelf = Shelf("devices", (machine, bundle.manifest.files, bundle.manifest.engines))
        self.resources = Resources(gpu)
        self.resources.on_close(self.shelf.save)
        self._idle: list[DeviceWorkspace] = []
        self.processor = _kernels.Processor(1, "", coder_bits())
        self._lock = threading.Lock()
        weakref.finalize(self, _close_all, self._idle, self.resources)

    def bind(self, graph: str, space: DeviceWorkspace) -> Bound:
        raise NotImplementedError

    @property
    def synthesis(self) -> "DeviceBackend":
        return self

    @property
    def encoder(self) -> Backend:
        return self

    def simpler(self) -> "DeviceBackend | None":
        return None

    def is_our_own(self, graphs: Iterable[str]) -> bool:
        return False

    def device(self, graphs: Iterable[str]) -> _kernels.Device:
        return _kernels.Remote(self.bundle.model, self.wire.is_narrow, partial(Loan, self))

    def settle(self) -> None:
        self.shelf.save()

    def stream_for(self, resources: Resources) -> Any:
        return resources.stream()

    def describe(self) -> dict[str, str]:
        graphs = self.bundle.manifest.graphs
        halves = {
            bool(graphs[decoder.graph].half_file) for decoder in self.bundle.manifest.decoders
        }
        return {
            "library": self._library_name,
            "device": str(self.gpu),
            "prior_precision": "FP16" if self.engine_id else "FP32, TF32 off",
            "synthesis_precision": " or ".join("FP16" if half else "FP32" for half in halves),
        }

    def _take(self, grid: Grid) -> DeviceWorkspace:
        with self._lock:
            for index, space in enumerate(self._idle):
                if space.grid == grid:
                    return self._idle.pop(index)
        with self.gpu:
            resources = Resources(self.gpu)
            return DeviceWorkspace(self.gpu, self.wire, grid, resources, self.stream_for(resources))

    def _give_back(self, space: DeviceWorkspace) -> None:
        with self._lock:
            self._idle.insert(0, space)
            if space.counted_bytes == space.resources.device_bytes:
                return  # It was within the limits when it last left.
            space.counted_bytes = space.resources.device_bytes
            while len(self._idle) > 1 and (
                len(self._idle) > _MAX_IDLE
                or sum(idle.counted_bytes for idle in self._idle)
                > _MAX_IDLE_SHARE * self.gpu.memory
            ):
                self._idle.pop().close()


class Loan:
    """A workspace for one thread, on which the GPU's context is current until it is given back."""

    def __init__(self, backend: DeviceBackend, rows: int, columns: int) -> None:
        self._backend, self.space = backend, backend._take((rows, columns))
        self.addresses, self.allocate = self.space.addresses, self.space.allocate
        self.copy, self.launch = self.space.copy, partial(self.space.launch, backend.bind)
        backend.gpu.__enter__()

    def give_back(self, failed: bool) -> None:
        try:
            self.space.close() if failed else self._backend._give_back(self.space)
        finally:
            self._backend.gpu.__exit__()


def _close_all(spaces: list[DeviceWorkspace], resources: Resources) -> None:
    while spaces:
        spaces.pop().close()
    resources.close()
