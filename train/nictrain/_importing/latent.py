"""Where the priors end and the synthesis starts."""

import math
from collections.abc import Callable, Collection, Sequence

from .graph import SYMBOLS, Node, in_order
from .simplify import Builder
from .sizes import Grid, divided, per_cell

_LAYERS = ("conv", "linear", "mm", "matmul", "einsum", "upsample", "taps")


def waists(roots: Sequence[Node], need: str) -> list[Node]:
    """In order, the maps through which all must pass that has this need."""
    nodes = [node for node in in_order(roots) if need in node.needs]
    last_use = {source: place for place, node in enumerate(nodes) for source in node.inputs}
    last_use |= dict.fromkeys(roots, len(nodes))
    origins = [p for p, n in enumerate(nodes) if not any(need in s.needs for s in n.inputs)]
    found, reach = [], max(origins, default=0)
    for place, node in enumerate(nodes):
        if reach <= place and node.is_map:
            found.append(node)
        reach = max(reach, last_use[node])
    return found


def nearest(roots: Sequence[Node], wanted: Callable[[Node], bool]) -> list[Node]:
    return [node for node in in_order(roots, wanted) if wanted(node)]


def split(picture: Node, priors: Collection[Node]) -> tuple[Node, Node]:
    """The latent, and the picture as made from that alone.

    Several latents that first meet after their own layers, as luma's and chroma's may, are joined.
    """
    direct: set[Node] = set()  # What symbols reach with no layer on the way.
    for node in in_order([picture]):
        is_layer = any(word in node.op for word in _LAYERS)
        if node.op == "symbols" or (direct.intersection(node.inputs) and not is_layer):
            direct.add(node)
    first = waists([picture], SYMBOLS)[0]

    def is_end(node: Node) -> bool:
        return node.is_map and SYMBOLS in node.needs and (node in direct or node in priors)

    parts = list({waists([end], SYMBOLS)[0]: None for end in nearest([first], is_end)})
    grids = [grid for part in parts if (grid := per_cell(part.shape))]
    coarsest = math.gcd(*(rows for rows, _ in grids)), math.gcd(*(columns for _, columns in grids))
    factors = [_factor(grid, coarsest) for grid in grids]
    if len(parts) < 2 or 0 in factors:
        return first, picture
    builder = Builder()
    folded = [_folded(builder, part, factor) for part, factor in zip(parts, factors, strict=True)]
    whole = builder.cat(folded, 1)
    latent, start, again = builder.make("joined", whole, like=whole), 0, {}
    for part, piece in zip(parts, folded, strict=True):
        x = builder.slice(latent, 1, start, start := start + piece.channels)
        while piece is not part:
            x = builder.make("pixel_shuffle", x, 2, like=(piece := piece.args[0]))
        again[part] = x
    return latent, builder.rebuilt(picture, again)


def _factor(grid: Grid, coarsest: Grid) -> int:
    """Zero unless it is the same power of two along both sides."""
    down, across = grid[0] // coarsest[0], grid[1] // coarsest[1]
    return down if down == across and down.bit_count() == 1 else 0


def _folded(builder: Builder, x: Node, factor: int) -> Node:
    for _ in range(factor.bit_length() - 1):
        shape = 1, 4 * x.channels, *(divided(side, 2) for side in x.shape[2:])
        x = builder.make("pixel_unshuffle", x, 2, like=x, shape=shape)
    return x
