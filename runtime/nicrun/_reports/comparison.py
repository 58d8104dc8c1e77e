"""Our curves and the others', by one metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .anchors import Points
from .bd_rate import Curve, Delta, bd_rate


class Metric(NamedTuple):
    key: str
    name: str
    axis: str
    tune: str  # What the peers are set for.


PSNR = Metric("psnr", "PSNR", "RGB PSNR (dB)", "psnr")
SSIMULACRA2 = Metric("ssimulacra2", "SSIMULACRA2", "SSIMULACRA2", "perceptual")


@dataclass(frozen=True)
class Comparison:
    metric: Metric
    span: Sequence[float]
    count: int  # Of the pictures that have a score. The sizes are of the same ones.
    ours: Mapping[str, Sequence[str]]  # Each of our curves, and all that share its files.
    points: Mapping[str, Points]
    barred: Mapping[str, str]  # Why an anchor gives no BD-rate, if it does not.

    @cached_property
    def curves(self) -> dict[str, Curve]:
        return {name: Curve(p.bpp, getattr(p, self.metric.key)) for name, p in self.points.items()}

    @cached_property
    def deltas(self) -> dict[str, dict[str, Delta | str]]:
        """Each of our curves against each other codec's: a BD-rate, or why there is none."""
        return {
            ours: {other: self._delta(ours, other) for other in self.curves if other not in kin}
            for ours, kin in self.ours.items()
        }

    def _delta(self, ours: str, other: str) -> Delta | str:
        if why := self.barred.get(other):
            return why
        if min(len(self.curves[name].frontier()[0]) for name in (ours, other)) < 2:
            return "a curve needs two points that rise"
        low, high = self.span
        delta = bd_rate(self.curves[ours], self.curves[other], self.span)
        return delta or f"no score in common from {low:g} to {high:g}"
