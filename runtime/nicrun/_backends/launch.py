"""All that a GPU does between two entropy decodes: one launch, and one wait."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from .._cuda.driver import Gpu, Resources, failure
from .._errors import NicError
from .._system import timeline

_CAPTURE_TRIES = 3


class Launch:
    """The first call enqueues each step. From the second on, they are replayed as a CUDA graph."""

    def __init__(
        self,
        gpu: Gpu,
        resources: Resources,
        stream: Any,
        steps: Sequence[Callable[[], object]],
        capturable: Callable[[], bool],
        name: str,
        traffic: tuple[int, int],
    ) -> None:
        self._gpu, self._resources, self._stream, self._steps = gpu, resources, stream, steps
        self._capturable, self._name, self._traffic = capturable, name, traffic
        self._launch, self._wait = gpu.api.cuGraphLaunch, gpu.api.cuStreamSynchronize
        self._replay: Any = None
        self._calls = 0
        self._events: list[Any] = []

    def __call__(self, recording: timeline.Steps | None) -> None:
        if recording is not None:
            self._timed(recording)
            return
        self._start()
        if status := self._wait(self._stream)[0]:
            raise failure("cuStreamSynchronize", status)

    def _start(self) -> None:
        if self._replay is None:
            self._calls += 1
            if 1 < self._calls <= 1 + _CAPTURE_TRIES and self._capturable():
                with suppress(NicError):  # Another thread's work may break it. Nothing has run.
                    self._replay = self._capture()
        if self._replay is None:
            for enqueue in self._steps:
                enqueue()
        elif status := self._launch(self._replay, self._stream)[0]:
            raise failure("cuGraphLaunch", status)

    def _capture(self) -> Any:
        # Relaxed, as the garbage collector may free some other buffer on this thread meanwhile.
        mode = self._gpu.api.CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_RELAXED
        self._gpu.call("cuStreamBeginCapture", self._stream, mode)
        try:
            for enqueue in self._steps:
                enqueue()
        finally:
            graph = self._resources.make("cuStreamEndCapture", "cuGraphDestroy", self._stream)
        return self._resources.make("cuGraphInstantiate", "cuGraphExecDestroy", graph, 0)

    def _timed(self, recording: timeline.Steps) -> None:
        """The same launch, between two events."""
        call = self._gpu.call
        start, end = self._events = self._events or [self._resources.event() for _ in range(2)]
        call("cuEventRecord", start, self._stream)
        self._start()
        call("cuEventRecord", end, self._stream)
        call("cuStreamSynchronize", self._stream)
        recording.append((self._name, call("cuEventElapsedTime", start, end) / 1000))
        recording.tally(len(self._steps) if self._replay is None else 1, 1, *self._traffic)
