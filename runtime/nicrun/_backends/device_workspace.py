"""One tile's tensors on a GPU. Each buffer and context is made when first needed, and kept."""

import math
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _kernels
from .._cuda.driver import Planes, Resources, copy_planes
from .._errors import NicError
from .._format.manifest import Grid
from .._format.tiling import Box
from .._system import timeline
from .launch import Launch
from .route import TileRoute
from .wire import BYTES, WHOLE

if TYPE_CHECKING:
    from .device import DeviceBackend


@dataclass(frozen=True)
class Bound:
    """One graph, tied to one workspace's buffers."""

    enqueue: Callable[[], None]
    capturable: Callable[[], bool]


@dataclass(eq=False)
class Kept:
    """A float32 map on the device. Its memory serves another once it is dropped."""

    address: int
    shape: tuple[int, ...]


class DeviceWorkspace:
    def __init__(self, backend: "DeviceBackend", grid: Grid) -> None:
        self.grid, self.wire, self._gpu = grid, backend.wire, backend.gpu
        self._backend = weakref.proxy(backend)
        self.resources = Resources(backend.gpu)
        self.stream = backend.stream_for(self.resources)
        self.epsilons: list[float] = []  # Those of the margins on the device.
        self.counted_bytes = -1  # What the pool last knew it to take.
        self._addresses: dict[object, int] = {}
        self._pinned: dict[str, np.ndarray] = {}
        self._bound: dict[str, Bound] = {}
        self._launches: dict[object, Launch] = {}
        self._routes: dict[object, TileRoute] = {}
        self._filled: dict[str, None] = {}
        self._waiting: list[str] = []

    def input(self, name: str) -> np.ndarray:
        self._filled[name] = None
        return self.host(name + WHOLE if name in self.wire.symbols else name)

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        self._waiting += graphs
        if fetch:
            self.finish(fetch)
        return [self._pinned[name] for name in fetch]

    def finish(self, fetch: Sequence[str] = ()) -> None:
        """Run the graphs that are waiting."""
        send = []
        for name in self._filled:
            if name in self.wire.symbols:
                if _kernels.narrow(self.host(name + WHOLE), self.host(name + BYTES)):
                    self.upload(name + WHOLE)
                name += BYTES
            send.append(name)
        if self._waiting or fetch:
            self.launch(send, [], self._waiting, fetch)(timeline.current.get())
            self.reset()

    def route(
        self, coded: int, graphs: tuple[str, ...], fetch: tuple[str, ...]
    ) -> TileRoute | None:
        key = coded, graphs, fetch
        if key not in self._routes and len(self.wire.symbols) == len(self.wire.bundle.bins):
            self._routes[key] = TileRoute(self, *key)
        return self._routes.get(key)

    def keep(self, name: str) -> Kept:
        self.finish()
        kept = self._backend.room_for(name, self.shape(name))
        whole = Box(0, 0, *self.grid)
        self._copy(Kept(self.address(name), kept.shape), whole, kept, whole)
        self.wait()
        return kept

    def place(self, name: str, window: Box, kept: Kept | np.ndarray, box: Box) -> None:
        if isinstance(kept, Kept):
            self._copy(kept, box, Kept(self.address(name), self.shape(name)), window)
            return
        shared = box.overlap(window)
        with timeline.timed(timeline.COPY):
            shared.within(window, self.input(name))[...] = shared.within(box, kept)

    def _copy(self, source: Kept, source_box: Box, target: Kept, target_box: Box) -> None:
        shared, ends = source_box.overlap(target_box), []
        for end, box in ((source, source_box), (target, target_box)):
            (rows, columns), (*_, height, width) = shared.part_of(box, end.shape), end.shape
            ends.append(Planes(end.address, height, 4 * width, rows.start, 4 * columns.start))
        size = source.shape[1], rows.stop - rows.start, 4 * (columns.stop - columns.start)
        copy_planes(self._gpu, ends[0], ends[1], size, self.stream)
        _count(1, 0, 0, 0)

    def shape(self, name: str) -> tuple[int, ...]:
        return self.wire.tensors[name].at(self.grid)

    def _size(self, name: str) -> int:
        return math.prod(self.shape(name)) * np.dtype(self.wire.tensors[name].dtype).itemsize

    def address(self, name: str) -> int:
        if name not in self._addresses:
            self._addresses[name] = self.resources.device_memory(self._size(name))
        return self._addresses[name]

    def scratch(self, size: int, number: int) -> int:
        """Memory that any graph may use while it runs."""
        if (size, number) not in self._addresses:
            self._addresses[size, number] = self.resources.device_memory(size)
        return self._addresses[size, number]

    def host(self, name: str) -> np.ndarray:
        if name not in self._pinned:
            dtype = self.wire.tensors[name].dtype
            self._pinned[name] = self.resources.pinned_array(self.shape(name), dtype)
        return self._pinned[name]

    def upload(self, name: str) -> None:
        """By itself, ahead of the next launch."""
        self._up(name)()
        _count(1, 0, self._size(name), 0)

    def _step(self, function: str, name: str, *ends: int) -> Callable[[], Any]:
        return partial(self._gpu.call, function, *ends, self._size(name), self.stream)

    def _up(self, name: str) -> Callable[[], Any]:
        return self._step(
            "cuMemcpyHtoDAsync", name, self.address(name), self.host(name).ctypes.data
        )

    def launch(
        self,
        send: Sequence[str],
        fill: Sequence[tuple[str, int]],
        graphs: Sequence[str],
        fetch: Sequence[str],
    ) -> Launch:
        """`fill` sets every byte of a tensor. All is allocated here, as a capture allows none."""
        key = tuple(send), tuple(fill), tuple(graphs), tuple(fetch)
        if key in self._launches:
            return self._launches[key]
        for graph in graphs:
            if graph not in self._bound:
                self._bound[graph] = self._backend.bind(graph, self)
        bound = [self._bound[graph] for graph in graphs]
        steps = [
            *map(self._up, send),
            *(self._step("cuMemsetD8Async", name, self.address(name), byte) for name, byte in fill),
            *(one.enqueue for one in bound),
            *(
                self._step(
                    "cuMemcpyDtoHAsync", name, self.host(name).ctypes.data, self.address(name)
                )
                for name in fetch
            ),
        ]
        self._launches[key] = Launch(
            self._gpu,
            self.resources,
            self.stream,
            steps,
            lambda: all(one.capturable() for one in bound),
            " + ".join(graphs) or timeline.COPY,
            (sum(map(self._size, send)), sum(map(self._size, fetch))),
        )
        return self._launches[key]

    def wait(self) -> None:
        self._gpu.call("cuStreamSynchronize", self.stream)
        _count(0, 1, 0, 0)

    def reset(self) -> None:
        self._filled.clear()
        self._waiting.clear()

    def close(self) -> None:
        self._routes.clear()
        self.resources.on_close(self._drain)
        self.resources.close()

    def _drain(self) -> None:
        with suppress(NicError):
            self.wait()


def _count(*amounts: int) -> None:
    if (recording := timeline.current.get()) is not None:
        recording.tally(*amounts)
