"""Run the parts of a step as CUDA graphs, so that thousands of launches become one.

A part is a function with no arguments, which reads and writes tensors that never move. Its first
two runs are eager, and the second is watched for what a graph cannot hold. It is then captured.
Its next run is made both ways, on that step's new inputs, and only if they agree is the graph used.
"""

import gc
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Protocol

import torch
from torch import Tensor, nn

from .watch import HostState, Watch

Part = Callable[[], None]

# Of what the eager run changed. A GPU adds up a gradient in a different order each time.
_TOLERANCE = 0.05
_CHECK_EVERY = 1000  # Runs of a part. A model may come to do something else, as by the clock.


class Recorder(Protocol):
    generator: torch.Generator  # What the device draws random numbers from.

    def rehearse(self, part: Part, may_wait: bool) -> None:
        """Run it eagerly, where it is to be captured."""

    def capture(self, part: Part) -> Part:
        """Without running it."""


class CudaRecorder:
    def __init__(self) -> None:
        # Parts run one at a time and keep no result in their own memory, so they can share it.
        self._stream, self._pool = torch.cuda.Stream(), torch.cuda.graph_pool_handle()
        self.generator = torch.cuda.default_generators[torch.cuda.current_device()]

    def rehearse(self, part: Part, may_wait: bool) -> None:
        """A wait inside an operator would spoil a capture. Here it is a plain RuntimeError."""
        torch.cuda.synchronize()
        mode = torch.cuda.get_sync_debug_mode()
        try:
            _on_waits(mode if may_wait else "error")
            with torch.cuda.stream(self._stream):
                part()
        finally:
            _on_waits(mode)
            torch.cuda.synchronize()

    def capture(self, part: Part) -> Part:
        gc.collect()  # An earlier graph must not be destroyed while this one is captured.
        graph, spare = torch.cuda.CUDAGraph(), self.generator.clone_state()
        try:
            # The outer context puts the stream back after a capture that fails. The mode leaves
            # the data loader's thread free to pin memory.
            with (
                torch.cuda.stream(self._stream),
                torch.cuda.graph(graph, self._pool, self._stream, "thread_local"),
            ):
                part()
        except RuntimeError:
            # PyTorch may leave the generator marked as capturing, and it then refuses eager work.
            self.generator.graphsafe_set_state(spare)
            raise
        return graph.replay


def _on_waits(mode: int | str) -> None:
    with warnings.catch_warnings(action="ignore"):  # That it is a prototype.
        torch.cuda.set_sync_debug_mode(mode)


class Replayer:
    """With no recorder, or after any trouble, every part runs eagerly."""

    def __init__(
        self, recorder: Recorder | None, model: nn.Module, finite: Tensor, compiled: bool
    ) -> None:
        """`finite` is zero after a skipped step, which says too little about a graph."""
        self._recorder, self._model, self._finite = recorder, model, finite
        self._compiled = compiled
        self._runs: Counter[Hashable] = Counter()
        self._graphs: dict[Hashable, Part] = {}
        self.trusted: set[Hashable] = set()
        self.trouble = ""

    def run(self, key: Hashable, part: Part, writes: Callable[[], Sequence[Tensor]]) -> None:
        """`key` is all that the host decides for the part, and `writes` all that it changes."""
        if (recorder := self._recorder) is None:
            return part()
        self._runs[key] += 1
        if key in self.trusted and self._runs[key] % _CHECK_EVERY:
            return self._graphs[key]()
        tensors = [tensor.detach() for tensor in writes()]
        before, random = [tensor.clone() for tensor in tensors], recorder.generator.get_state()

        def undo() -> None:
            torch._foreach_copy_(tensors, before)
            recorder.generator.set_state(random)

        try:
            if key not in self._graphs:
                return self._prepare(recorder, key, part)
            self._graphs[key]()
            replayed = [tensor.clone() for tensor in tensors]
            undo()
            part()
            if not self._finite:
                return None
            if not all(map(_agrees, replayed, tensors, before)):
                return self._give_up("a replayed step differed from an eager one")
            return self.trusted.add(key)
        except RuntimeError as error:  # Such as too little memory for a graph and an eager step.
            self._give_up(str(error).strip().partition("\n")[0] or type(error).__name__)
        undo()
        return part()

    def _prepare(self, recorder: Recorder, key: Hashable, part: Part) -> None:
        if self._runs[key] == 1:  # It makes its constants, and the libraries their plans.
            return recorder.rehearse(part, may_wait=True)
        watch, host = Watch(self._finite.device), HostState(self._model)
        # PyTorch does not run compiled code while its operators are watched.
        rehearsed = part if self._compiled else partial(_watched, watch, part)
        recorder.rehearse(rehearsed, may_wait=False)
        if obstacles := watch.obstacles or host.changes():
            return self._give_up(obstacles[0])
        self._graphs[key] = recorder.capture(part)
        return None

    def _give_up(self, why: str) -> None:
        self._recorder, self.trouble = None, why
        self._graphs.clear()
        self.trusted.clear()


def _watched(watch: Watch, part: Part) -> None:
    with watch:
        part()


def _agrees(replayed: Tensor, eager: Tensor, before: Tensor) -> bool:
    replayed, eager, before = (t.float().nan_to_num(0, 0, 0) for t in (replayed, eager, before))
    allowed = _TOLERANCE * torch.minimum((eager - before).norm(), eager.norm())
    return bool((replayed - eager).norm() <= allowed + 1e-5 * eager.norm())
