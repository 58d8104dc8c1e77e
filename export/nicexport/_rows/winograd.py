"""Wide 3x3 convolutions as Winograd's F(2x2, 3x3): 16 products for four outputs, in place of 36.

It is written with the existing operators, so a decoder needs nothing new. That takes about a
hundred nodes for each convolution, so only those with the most work get it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import layers
from .moves import from_corners
from .program import (
    MAX_NODES,
    MAX_SIDE,
    Axis,
    Node,
    Op,
    derived,
    in_order,
    window,
)
from .values import as_map

_LEAST_CHANNELS = 96  # With fewer, the sums around the products cost as much as is saved.
_KERNEL_TRANSFORM = np.array([[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]])


class _Size(NamedTuple):
    """A map is `times` the input's height and width, plus these rows and columns."""

    times: int = 1
    rows: int = 0
    columns: int = 0


def _size(node: Node, known: dict[Node, _Size | None]) -> _Size | None:
    maps = [known[source] for source in node.inputs if not source.is_point]
    if not maps:
        return _Size()
    if (size := maps[0]) is None or node.op == Op.UNSHUFFLE:
        return None
    if node.op == Op.SHUFFLE:
        return _Size(*(value * node.numbers[0] for value in size))
    more = [0, 0]
    if node.op in (Op.CONV, Op.NARROW_CONV, Op.DEPTHWISE):
        more = [1 - side for side in node.numbers]
    if node.op == Op.WINDOW:
        axes = Axis(*node.numbers[2:6]), Axis(*node.numbers[6:])
        if any((axis.step, axis.most) != (1, MAX_SIDE) for axis in axes):
            return None
        more = [axis.extra for axis in axes]
    return _Size(size.times, size.rows + more[0], size.columns + more[1])


def _add(a: Node, b: Node) -> Node:
    return derived(Op.ADD, a, b)


def _negated(x: Node) -> Node:
    return derived(Op.MULTIPLY, x, as_map(-1))


def _spread(d: Sequence[Node]) -> list[Node]:
    less = _negated(d[1])
    return [_add(d[0], _negated(d[2])), _add(d[1], d[2]), _add(d[2], less), _add(d[3], less)]


def _gathered(m: Sequence[Node]) -> list[Node]:
    return [_add(_add(m[0], m[1]), m[2]), _add(_add(m[1], _negated(m[2])), m[3])]


def _in_tiles(conv: Node) -> Node:
    (x,), (weight, bias) = conv.inputs[0].inputs, conv.weights
    kernels = np.einsum("ai,ocij,bj->aboc", _KERNEL_TRANSFORM, weight, _KERNEL_TRANSFORM)
    places, rows = [Axis(first, -2, 2) for first in range(4)], []
    for a, row in enumerate(_spread([window(x, down=place) for place in places])):
        parts = _spread([window(row, across=place) for place in places])
        # The second product of the second row is in all four outputs.
        products = [
            layers.plain(True, part, kernels[a, b, :, :, None, None], bias * (a == b == 1))
            for b, part in enumerate(parts)
        ]
        rows.append(_gathered(products))
    left, right = (_gathered(column) for column in zip(*rows, strict=True))
    return from_corners([left[0], right[0], left[1], right[1]])


def rewritten(outputs: Sequence[Node]) -> list[Node]:
    """Before fusion. A map must be even at every picture size, as tiles are 2x2."""
    nodes, sizes, work = in_order(outputs), dict[Node, _Size | None](), {}
    for node in nodes:
        size = sizes[node] = _size(node, sizes)
        if node.op == Op.NARROW_CONV and node.numbers == (3, 3) and size:
            out, into = node.weights[0].shape[:2]
            if min(out, into) >= _LEAST_CHANNELS and not any(value % 2 for value in size):
                work[node] = size.times**2 * out * into
    chosen, count = set(), len(nodes)
    for node in sorted(work, key=lambda node: -work[node]):
        count += len(in_order([_in_tiles(node)])) - len(in_order([node]))
        if count <= MAX_NODES:
            chosen.add(node)
    made: dict[Node, Node] = {}
    for node in nodes:
        same = replace(node, inputs=tuple(made[source] for source in node.inputs))
        made[node] = _in_tiles(same) if node in chosen else same
    return [made[node] for node in outputs]
