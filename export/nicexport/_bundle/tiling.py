"""How a large picture is to be cut, from how far the transforms look and what memory they take."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .._capture import halo
from .._capture.pieces import ANALYSIS, Chain, synthesis_of

# The bytes of a graph's largest tensor. ONNX Runtime's peak is up to six times that.
_IN_A_PANE, _IN_A_TILE, _IN_A_WHOLE_PICTURE = 1 << 29, 900 << 20, 1 << 32
_LONGEST_TILE, _PANES, _LEAST_INSIDE = 8192, (768, 1280), 256


class Tiling(NamedTuple):
    """As the manifest's fields."""

    tile: int
    window: int
    pane: int | None
    analysis_halo: int
    halos: dict[str, int]  # Each decoder's.

    def __str__(self) -> str:
        if self.pane == 0:
            return (
                "Its transforms look at the whole picture, so that is never cut, and a side may be "
                f"at most {self.tile:,} pixels."
            )
        reach = max(self.analysis_halo, *self.halos.values())
        return (
            f"A picture is coded as one tile up to {self.tile:,} pixels a side. "
            f"Its transforms look {reach} pixels around."
        )


def choose(chain: Chain, bytes_per_pixel: Mapping[str, float]) -> Tiling:
    model = chain.model
    pixels = chain.grid[0] * chain.grid[1] * model.align**2
    transforms = {ANALYSIS, *map(synthesis_of, model.decoders)}

    def side(room: int, sizes: list[float]) -> int:
        return int(math.sqrt(room / max(sizes)))

    def whole_cells(length: int) -> int:
        return max(1, length // model.align) * model.align

    heavy = [bytes_per_pixel[name] for name in transforms]
    light = [size for name, size in bytes_per_pixel.items() if name not in transforms]
    light += [x.nbytes / pixels for x in chain.examples.values()]
    tile, window = min(side(_IN_A_TILE, light), _LONGEST_TILE), side(_IN_A_PANE, heavy)
    reaches = [halo.of_analysis(chain), *(halo.of_synthesis(chain, d) for d in model.decoders)]
    first, *others = (reach or 0 for reach in reaches)
    pane: int | None
    if None in reaches:
        tile, pane = min(tile, side(_IN_A_WHOLE_PICTURE, heavy)), 0
    elif model.tile:
        tile, pane = model.tile, None
    else:
        least = 2 * max(first, *others) + max(_LEAST_INSIDE, model.align)
        pane = whole_cells(max(min(window, _PANES[1]), _PANES[0], least))
    return Tiling(
        whole_cells(tile), window, pane, first, dict(zip(model.decoders, others, strict=True))
    )
