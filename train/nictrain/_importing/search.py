"""Try each way of tracing a model, at larger and larger cells, until one gives its own picture."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from . import from_coder, from_forward, sizes, tracing
from .cutting import Cut
from .found import require_decodable
from .graph import LoopError, RefusalError, SizeError, UnknownCodingError, UnlikeError
from .linear import without_complex_values
from .merging import merge, require_alike
from .original import TRIAL_SIDE, Original
from .pictures import picture
from .pricing import Sample
from .replay import Replay
from .simplify import Builder
from .tracing import Trace

_MAX_ALIGN = 256
Tracer = Callable[[Original, Tensor, int], Trace]


class Found(NamedTuple):
    method: str  # The one that the chain comes from.
    too_small: str  # Why the last smaller cell failed, if one was tried.


class Search(NamedTuple):
    net: nn.Module
    original: Original
    check: Callable[[Cut], None]  # Raises RefusalError unless the cut gives the model's picture.
    report: Callable[[str], None]

    def run(self) -> Found:
        """It ends at the first cut that passes the check."""
        errors: list[RefusalError] = []
        for method, tracer in self._ways(errors):
            try:
                return self._at_any_align(method, tracer)
            except RefusalError as error:
                errors.append(error)
        raise min(errors, key=lambda error: isinstance(error, UnknownCodingError))

    def _ways(self, errors: list[RefusalError]) -> Iterator[tuple[str, Tracer]]:
        if not self.original.no_coder:
            yield "compress", tracing.of_coder
        yield "forward", tracing.of_forward
        loops = isinstance(errors[-1], LoopError)
        for name, p in inspect.signature(self.net.forward).parameters.items() if loops else ():
            if isinstance(p.default, bool):
                switch: dict[str, Any] = {name: not p.default}
                yield f"forward with {name}={switch[name]}", partial(tracing.of_forward, **switch)

    def _at_any_align(self, method: str, tracer: Tracer) -> Found:
        self.report(f"tracing its {method}")
        trial = picture(self.original.channels, TRIAL_SIDE, TRIAL_SIDE, 0)
        stride = align = TRIAL_SIDE // tracer(self.original, trial, 0).shortest
        errors: list[RefusalError] = []
        too_small = ""
        while align <= max(_MAX_ALIGN, stride):
            try:
                for cut in self._cuts_at_any_size(method, tracer, align, stride):
                    try:
                        self.check(cut)
                    except RefusalError as error:
                        errors.append(error)
                    else:
                        return Found(method, too_small)
                if not isinstance(errors[-1], SizeError):
                    break
            except SizeError as error:
                errors.append(error)
            align, too_small = 2 * align, str(errors[-1])
        raise errors[0] if isinstance(errors[-1], SizeError) else errors[-1]

    def _cuts_at_any_size(
        self, method: str, tracer: Tracer, align: int, stride: int
    ) -> Iterator[Cut]:
        try:
            # PyTorch spells some things differently for a side of one.
            yield from self._cuts(method, tracer, align, 2 if align == stride else 1)
        except UnlikeError:
            if align != TRIAL_SIDE or align == stride:
                raise
            # A model may have masks ready for the size that it was trained at.
            yield from self._cuts(method, tracer, align, 2)

    def _cuts(self, method: str, tracer: Tracer, align: int, least: int) -> Iterator[Cut]:
        original, grids = self.original, sizes.grids(least)
        count = len(original.levels.values) if original.levels else 1
        middle = count // 2

        def image(index: int) -> Tensor:
            rows, columns = grids[index]
            return picture(original.channels, rows * align, columns * align, index)

        def at_each_size() -> list[Trace]:
            traces: list[Trace] = []
            for index, (rows, columns) in enumerate(grids):
                self.report(f"tracing its {method} at {columns * align}x{rows * align}")
                traces.append(tracer(original, image(index), middle))
                require_alike(traces[0].roots, traces[-1].roots)
            return traces

        try:
            traces = at_each_size()
        except UnlikeError:
            if original.displaced:
                raise
            original.displace_kept()
            traces = at_each_size()
        levels = []
        for level in range(count):
            if count > 1:
                self.report(f"tracing its {method} at level {level + 1} of {count}")
            levels.append(traces[0] if level == middle else tracer(original, image(0), level))
        self.report("finding the stages")
        builder = Builder()
        roots = merge(
            builder, self.net, [t.roots for t in traces], least, [t.roots for t in levels]
        )
        roots = without_complex_values(builder, self.net, roots)
        if method == "compress":
            stages, decoded = from_coder.find(builder, roots, [trace.runs for trace in levels])
            require_decodable(stages, decoded)
            yield Cut(stages, decoded, align)
            return
        cells = 2 * least  # So that a pattern repeats even in the smallest map.
        replay = Replay(
            self.net, sizes.Extent(cells, cells), torch.full((1, 1, 1, 1), middle + 1.0)
        )
        side = align * cells
        sample = Sample(replay, roots, picture(original.channels, side, side, 0))
        for centred in (False,) if original.no_coder and method == "forward" else (True, False):
            stages, decoded = from_forward.find(builder, roots, sample, centred)
            require_decodable(stages, decoded)
            yield Cut(stages, decoded, align)
            if not any(stage.front for stage in stages):
                return
