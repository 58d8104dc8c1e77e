"""What the GPU backends share: a pool of workspaces, and one file in the cache."""

import math
import os
import threading
import weakref
from collections import defaultdict
from typing import Any

from .._cuda.driver import TF32_OVERRIDE, Gpu, Resources
from .._format.bundle import Bundle
from .._format.manifest import Decoder, Grid
from .._system.cache import Shelf
from .base import Backend
from .device_workspace import Bound, DeviceWorkspace, Kept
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
        self._spare: defaultdict[str, list[int]] = defaultdict(list)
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

    def whole_decoder(self, decoder: Decoder) -> None:
        return None

    def latent_decoder(self) -> None:
        return None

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

    def room_for(self, name: str, shape: tuple[int, ...]) -> Kept:
        """Each has room for a full tile, so that any can serve the next."""
        manifest, spare = self.bundle.manifest, self._spare[name]
        side = manifest.tile // manifest.align
        with self._lock:
            size = 4 * math.prod(manifest.tensors[name].at((side, side)))
            kept = Kept(spare.pop() if spare else self.resources.device_memory(size), shape)
        weakref.finalize(kept, spare.append, kept.address)
        return kept

    def workspace(self, grid: Grid) -> "_Loan":
        return _Loan(self, grid)

    def _take(self, grid: Grid) -> DeviceWorkspace | None:
        with self._lock:
            for index, space in enumerate(self._idle):
                if space.grid == grid:
                    return self._idle.pop(index)
        return None

    def _give_back(self, space: DeviceWorkspace) -> None:
        space.reset()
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


class _Loan:
    """Not a generator, as a warm decode would notice one."""

    def __init__(self, backend: DeviceBackend, grid: Grid) -> None:
        self._backend, self._grid = backend, grid

    def __enter__(self) -> DeviceWorkspace:
        backend = self._backend
        space = backend._take(self._grid)
        if space is None:
            with backend.gpu:
                space = DeviceWorkspace(backend, self._grid)
        self._space = space
        backend.gpu.__enter__()
        return space

    def __exit__(self, error: object, *details: object) -> None:
        try:
            self._space.close() if error else self._backend._give_back(self._space)
        finally:
            self._backend.gpu.__exit__()


def _close_all(spaces: list[DeviceWorkspace], resources: Resources) -> None:
    while spaces:
        spaces.pop().close()
    resources.close()
