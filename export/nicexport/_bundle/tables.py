"""From a model's densities to integer tables. In float64, so that every machine agrees."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from nicrun import NicError
from nicrun._format.manifest import Bins
from nictrain import Stage, WavefrontStage
from nictrain._for_export import ByLevel, ScaleDensity

from .table_file import TOTAL, Table

_REACH = 2048  # Values further out always take the escape.
_LEAST_MASS = 1e-9  # And so do those that are rarer than this.
# Rounding up puts each table's scale just under the top of its bin. At the very top, every
# position at the model's lower bound would be on an edge, and cost a bit in the guard.
_PLACE_IN_BIN = {False: 0.5, True: 0.95}
_SHIFTS = 8  # Tables for each scale, where the mean is not taken from the symbols.


def quantise(mass: np.ndarray) -> Table:
    """`mass` is that of -_REACH, ..., _REACH."""
    if not np.isfinite(mass).all():
        raise NicError("a density of the model is not finite")
    kept = np.flatnonzero(mass >= min(_LEAST_MASS, mass.max()))
    inside = mass[kept[0] : kept[-1] + 1].clip(0)
    shares = np.append(inside, max(1 - inside.sum(), 0))
    rare = shares * TOTAL < 1
    ideal = np.where(rare, 1, np.maximum(shares * (TOTAL - rare.sum()) / shares[~rare].sum(), 1))
    counts = np.floor(ideal).astype(np.int64)
    short = TOTAL - counts.sum()
    # Rounded first, so that the last bits of a float never decide between equals.
    order = np.argsort(np.round(counts - ideal, 6), kind="stable")
    counts[order[: max(short, 0)]] += 1
    while counts.sum() > TOTAL:
        counts[counts.argmax()] -= 1
    return Table(int(kept[0]) - _REACH, counts)


class Use(NamedTuple):
    """Which tables a stage takes."""

    first: int
    bins: Bins | None = None
    per_level: int = 0


def build(
    stages: Sequence[Stage | WavefrontStage], channels: Sequence[int]
) -> tuple[list[Table], list[Use]]:
    """The tables of a float64 model."""
    values = torch.arange(-_REACH, _REACH + 1, dtype=torch.float64)
    tables: list[Table] = []
    uses: list[Use] = []
    shared: dict[ScaleDensity, Use] = {}
    for stage, count in zip(stages, channels, strict=True):
        density = stage.density
        if not isinstance(density, ScaleDensity):
            by_level = density.levels if isinstance(density, ByLevel) else []
            uses.append(Use(len(tables), None, count if by_level else 0))
            for one in by_level or [density]:
                tables += map(quantise, one.mass(values.expand(1, count, 1, -1))[0, :, 0].numpy())
            continue
        if density not in shared:
            lowest = math.log(density.lowest)
            step = (math.log(density.highest) - lowest) / (density.count - 1)
            low = lowest - _PLACE_IN_BIN[density.round_up] * step
            edges = round(low, 7), round(step, 7)
            bins = Bins(density.count, *edges, _SHIFTS * density.whole, density.components)
            shared[density] = Use(len(tables), bins)
            log_scales = lowest + step * torch.arange(density.count, dtype=torch.float64)
            shifts = torch.arange(bins.shifts or 1, dtype=torch.float64) / _SHIFTS
            mass = density.mass(values - shifts[:, None], log_scales[:, None, None])
            tables += map(quantise, mass.flatten(0, 1).numpy())
        uses.append(shared[density])
    return tables, uses
