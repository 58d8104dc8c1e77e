"""What the GPU backends share: buffers for each shape, one wait a stage, and CUDA graphs."""

import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import NicError
from .._format.bundle import Bundle
from .._format.manifest import Decoder, Grid
from .._system import timeline
from .driver import Gpu, Resources

# Idle workspaces are kept, newest first, up to these. A wavefront has one for each length.
_MAX_IDLE, _MAX_IDLE_BYTES = 96, 2 << 30

Step = tuple[str, Callable[[], object]]  # Its name in the timeline, and what enqueues it.


@dataclass(frozen=True)
class Bound:
    """One graph, tied to one workspace's buffers."""

    enqueue: Callable[[], None]
    capturable: Callable[[], bool]


class DeviceBackend:
    name: str
    on_gpu = True
    engine_id: str | None = None

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.gpu = bundle, Gpu()
        self.resources = Resources(self.gpu)
        self._idle: list[DeviceWorkspace] = []
        self._lock = threading.Lock()
        weakref.finalize(self, _close_all, self._idle, self.resources)

    def bind(self, graph: str, space: "DeviceWorkspace") -> Bound:
        raise NotImplementedError

    def whole_decoder(self, decoder: Decoder) -> None:
        return None

    def stream_for(self, resources: Resources) -> Any:
        return resources.stream()

    def describe(self) -> dict[str, str]:
        graphs = self.bundle.manifest.graphs
        halves = {
            bool(graphs[decoder.graph].half_file) for decoder in self.bundle.manifest.decoders
        }
        return {
            "device": str(self.gpu),
            "prior_precision": "FP16" if self.engine_id else "FP32, TF32 off",
            "synthesis_precision": " or ".join("FP16" if half else "FP32" for half in halves),
        }

    @contextmanager
    def workspace(self, grid: Grid) -> Iterator["DeviceWorkspace"]:
        with self.gpu.current():
            with self._lock:
                space = next((idle for idle in self._idle if idle.grid == grid), None)
                if space:
                    self._idle.remove(space)
            space = space or DeviceWorkspace(self, grid)
            try:
                yield space
            finally:
                self._give_back(space)

    def _give_back(self, space: "DeviceWorkspace") -> None:
        if not space.reset():
            space.close()
            return
        with self._lock:
            self._idle.insert(0, space)
            while len(self._idle) > 1 and (
                len(self._idle) > _MAX_IDLE
                or sum(idle.resources.device_bytes for idle in self._idle) > _MAX_IDLE_BYTES
            ):
                self._idle.pop().close()


def _close_all(spaces: list["DeviceWorkspace"], resources: Resources) -> None:
    while spaces:
        spaces.pop().close()
    resources.close()


class DeviceWorkspace:
    def __init__(self, backend: DeviceBackend, grid: Grid) -> None:
        self.grid, self.manifest, self._gpu = grid, backend.bundle.manifest, backend.gpu
        self._backend = weakref.proxy(backend)
        self.resources = Resources(backend.gpu)
        self.stream = backend.stream_for(self.resources)
        self._events = [self.resources.event()]
        self._addresses: dict[str, int] = {}
        self._pinned: dict[str, np.ndarray] = {}
        self._bound: dict[str, Bound] = {}
        self._replays: dict[object, Any] = {}  # None until a stretch has run once, plainly.
        self._filled: dict[str, None] = {}
        self._in_flight = False

    def shape(self, name: str) -> tuple[int, ...]:
        return self.manifest.tensors[name].at(self.grid)

    def address(self, name: str) -> int:
        if name not in self._addresses:
            size = (
                int(np.prod(self.shape(name)))
                * np.dtype(self.manifest.tensors[name].dtype).itemsize
            )
            self._addresses[name] = self.resources.device_memory(size)
        return self._addresses[name]

    def input(self, name: str) -> np.ndarray:
        self._filled[name] = None
        return self._host(name)

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        self._in_flight = True
        stretch = tuple(self._filled), tuple(graphs), tuple(fetch)
        self._filled.clear()
        recording = timeline.current.get()
        if recording is not None:
            self._run_timed(self._steps(*stretch), recording)
        else:
            self._launch(stretch)
            self.wait()
        self._in_flight = False
        return [self._pinned[name] for name in fetch]

    def wait(self) -> None:
        """For this workspace's work only, even on a stream that others share."""
        self._gpu.call("cuEventRecord", self._events[0], self.stream)
        self._gpu.call("cuEventSynchronize", self._events[0])

    def reset(self) -> bool:
        """Whether it can be used again. Not if a run was broken off."""
        self._filled.clear()
        return not self._in_flight

    def close(self) -> None:
        with closing(self.resources), suppress(NicError):
            self._bound.clear()
            if self._in_flight:
                self.wait()

    def _host(self, name: str) -> np.ndarray:
        if name not in self._pinned:
            dtype = self.manifest.tensors[name].dtype
            self._pinned[name] = self.resources.pinned_array(self.shape(name), dtype)
        return self._pinned[name]

    def _steps(
        self, send: Sequence[str], graphs: Sequence[str], fetch: Sequence[str]
    ) -> list[Step]:
        """Everything is allocated here, as nothing may be while a stream is captured."""

        def copy(name: str, up: bool) -> Step:
            host = self._host(name)
            ends = self.address(name), host.ctypes.data
            function, ends = (
                ("cuMemcpyHtoDAsync", ends) if up else ("cuMemcpyDtoHAsync", ends[::-1])
            )
            return timeline.COPY, partial(self._gpu.call, function, *ends, host.nbytes, self.stream)

        for graph in graphs:
            if graph not in self._bound:
                self._bound[graph] = self._backend.bind(graph, self)
        return [
            *(copy(name, up=True) for name in send),
            *((graph, self._bound[graph].enqueue) for graph in graphs),
            *(copy(name, up=False) for name in fetch),
        ]

    def _launch(self, stretch: tuple[Sequence[str], Sequence[str], Sequence[str]]) -> None:
        if self._replays.get(stretch) is None:
            steps = self._steps(*stretch)
            if stretch in self._replays and all(self._bound[g].capturable() for g in stretch[1]):
                self._replays[stretch] = self._capture(steps)
            else:
                self._replays[stretch] = None
                for _, enqueue in steps:
                    enqueue()
                return
        self._gpu.call("cuGraphLaunch", self._replays[stretch], self.stream)

    def _capture(self, steps: list[Step]) -> Any:
        # Relaxed, as the garbage collector may free some other buffer on this thread meanwhile.
        mode = self._gpu.api.CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_RELAXED
        self._gpu.call("cuStreamBeginCapture", self.stream, mode)
        try:
            for _, enqueue in steps:
                enqueue()
        finally:
            graph = self.resources.make("cuStreamEndCapture", "cuGraphDestroy", self.stream)
        return self.resources.make("cuGraphInstantiate", "cuGraphExecDestroy", graph, 0)

    def _run_timed(self, steps: list[Step], recording: timeline.Steps) -> None:
        """With an event between steps, and so not as a CUDA graph."""
        while len(self._events) < len(steps) + 2:
            self._events.append(self.resources.event())
        marks = self._events[1:]
        self._gpu.call("cuEventRecord", marks[0], self.stream)
        for (_, enqueue), mark in zip(steps, marks[1:], strict=False):
            enqueue()
            self._gpu.call("cuEventRecord", mark, self.stream)
        self.wait()
        for (name, _), start, end in zip(steps, marks, marks[1:], strict=False):
            recording.append((name, self._gpu.call("cuEventElapsedTime", start, end) / 1000))
