"""One tile's tensors on a GPU. Each buffer and context is made when first needed, and kept.

kernels/python/remote.cpp says what to do with them. It knows a tensor's forms as numbered ports.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._cuda.driver import Gpu, Planes, Resources, copy_planes
from .._errors import NicError
from .._format.manifest import Grid
from .._system import timeline
from .launch import Launch
from .wire import BYTES, MARGIN, ZERO, Wire

Ports = tuple[int, ...]


class Bound(NamedTuple):
    """One graph, tied to one workspace's buffers."""

    enqueue: Callable[[], None]
    capturable: Callable[[], bool]


class DeviceWorkspace:
    def __init__(self, gpu: Gpu, wire: Wire, grid: Grid, resources: Resources, stream: Any) -> None:
        self.grid, self.wire, self.resources, self.stream = grid, wire, resources, stream
        self._gpu = gpu
        self.counted_bytes = -1  # What the pool last knew it to take.
        self.addresses = np.zeros((len(wire.ports), 2), np.uint64)  # Pinned, and on the device.
        self._addresses: dict[object, int] = {}
        self._pinned: dict[str, np.ndarray] = {}
        self._bound: dict[str, Bound] = {}
        self._launches: dict[tuple[Ports, ...], Launch] = {}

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

    def _host(self, name: str) -> int:
        if name not in self._pinned:
            dtype = self.wire.tensors[name].dtype
            self._pinned[name] = self.resources.pinned_array(self.shape(name), dtype)
            if name.endswith(MARGIN):  # One is sent when it changes.
                self._pinned[name].fill(-1)
        return self._pinned[name].ctypes.data

    def allocate(self, port: int, on_device: bool) -> None:
        name = self.wire.ports[port]
        self.addresses[port, int(on_device)] = self.address(name) if on_device else self._host(name)

    def copy(self, source: Sequence[int], target: Sequence[int], size: Sequence[int]) -> None:
        copy_planes(self._gpu, Planes(*source), Planes(*target), size, self.stream)
        _count(1, 0, 0, 0)

    def launch(self, bind: Callable[[str, Any], Bound], ahead: Ports, *work: Ports) -> None:
        """`work` is the ports to send, those to zero, the graphs, and the ports to fetch."""
        for name in map(self.wire.ports.__getitem__, ahead):
            self._up(name)()
            _count(1, 0, self._size(name), 0)
        if not any(work):
            return self.wait()
        if work not in self._launches:
            send, zero, fetch = ([self.wire.ports[p] for p in work[i]] for i in (0, 1, 3))
            graphs = [self.wire.bundle.graphs[index] for index in work[2]]
            for graph in graphs:
                if graph not in self._bound:
                    self._bound[graph] = bind(graph, self)
            self._launches[work] = self._prepared(send, zero, graphs, fetch)
        return self._launches[work](timeline.current.get())

    def _step(self, function: str, name: str, *ends: int) -> Callable[[], Any]:
        return partial(self._gpu.call, function, *ends, self._size(name), self.stream)

    def _up(self, name: str) -> Callable[[], Any]:
        return self._step("cuMemcpyHtoDAsync", name, self.address(name), self._host(name))

    def _prepared(self, *names: list[str]) -> Launch:
        """All is allocated here, as a capture allows none."""
        send, zero, graphs, fetch = names
        bound, step = [self._bound[graph] for graph in graphs], self._step
        steps = [
            *map(self._up, send),
            *(step("cuMemsetD8Async", n, self.address(n), ZERO * n.endswith(BYTES)) for n in zero),
            *(one.enqueue for one in bound),
            *(step("cuMemcpyDtoHAsync", n, self._host(n), self.address(n)) for n in fetch),
        ]
        return Launch(
            self._gpu,
            self.resources,
            self.stream,
            steps,
            lambda: all(one.capturable() for one in bound),
            " + ".join(graphs) or timeline.COPY,
            (sum(map(self._size, send)), sum(map(self._size, fetch))),
        )

    def wait(self) -> None:
        self._gpu.call("cuStreamSynchronize", self.stream)
        _count(0, 1, 0, 0)

    def close(self) -> None:
        self.resources.on_close(self._drain)
        self.resources.close()

    def _drain(self) -> None:
        with suppress(NicError):
            self.wait()


def _count(*amounts: int) -> None:
    if (recording := timeline.current.get()) is not None:
        recording.tally(*amounts)
