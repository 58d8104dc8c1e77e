"""Wide 3x3 convolutions in Winograd's form down the rows: four kernel rows for two rows, not six.

The int16 kernels do the same along a row by themselves. This half is written with the existing
operators, in about thirty nodes, and the convolutions with the most work get it first.
"""

from collections.abc import Collection, Sequence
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

_LEAST_CHANNELS = 64  # With fewer, the sums around the products cost as much as is saved.
_KERNEL_TRANSFORM = np.array([[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]])


class _Size(NamedTuple):
    """A map's sides are `times` some whole numbers, plus these rows and columns."""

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


def _in_pairs(conv: Node) -> Node:
    narrow, (weight, bias) = conv.op == Op.NARROW_CONV, conv.weights
    x = conv.inputs[0].inputs[0] if narrow else conv.inputs[0]
    kernels = np.einsum("ai,ocij->aocj", _KERNEL_TRANSFORM, weight)[:, :, :, None]
    a, b, c, d = (window(x, down=Axis(first, -2, 2)) for first in range(4))
    less_c = _negated(c)
    rows = _add(a, less_c), _add(b, c), _add(b, less_c), _add(d, _negated(b))
    first, both, opposed, last = (
        layers.plain(narrow, row, kernel, bias * (place == 1))
        for place, (row, kernel) in enumerate(zip(rows, kernels, strict=True))
    )
    halves = _add(first, _add(both, _negated(opposed))), _add(last, _add(both, opposed))
    return from_corners([window(x, across=Axis(at, -at, 2)) for x in halves for at in (0, 1)])


def rewritten(outputs: Sequence[Node], even: Collection[int]) -> list[Node]:
    """Before fusion. A map's sides must be even at every picture size, as those inputs' are."""
    nodes, sizes, work = in_order(outputs), dict[Node, _Size | None](), {}
    for node in nodes:
        starts_even = node.op == Op.INPUT and node.numbers[0] in even
        size = sizes[node] = _Size(2) if starts_even else _size(node, sizes)
        if node.op in (Op.CONV, Op.NARROW_CONV) and node.numbers == (3, 3) and size:
            out, into = node.weights[0].shape[:2]
            if min(out, into) >= _LEAST_CHANNELS and not any(value % 2 for value in size):
                work[node] = size.times**2 * out * into
    chosen, count = set(), len(nodes)
    for node in sorted(work, key=lambda node: -work[node]):
        count += len(in_order([_in_pairs(node)])) - len(in_order([node]))
        if count <= MAX_NODES:
            chosen.add(node)
    made: dict[Node, Node] = {}
    for node in nodes:
        same = replace(node, inputs=tuple(made[source] for source in node.inputs))
        made[node] = _in_pairs(same) if node in chosen else same
    return [made[node] for node in outputs]
