"""Find the convolutions of bytes by small whole weights, which integer instructions can do."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .program import UNBOUNDED, Node, Op, in_order

_BYTE = -128, 127
_MOST_INPUTS, _WEIGHT_BITS = 512, 6
_MOVES = Op.WINDOW, Op.CONCAT, Op.SHUFFLE, Op.UNSHUFFLE, Op.PICK


class _Range(NamedTuple):
    """What is certain of a map's values."""

    whole: bool = False
    low: float = -math.inf
    high: float = math.inf


def _range_of(node: Node, given: Sequence[_Range]) -> _Range:
    whole, lows, highs = (
        all(x.whole for x in given),
        [x.low for x in given],
        [x.high for x in given],
    )
    if node.op == Op.INPUT:
        return _Range(node.numbers[1] != 0)
    if node.op == Op.CONSTANT:
        (values,) = node.weights
        return _Range(not (values % 1).any(), float(values.min()), float(values.max()))
    if node.op in _MOVES:  # A window may add zeros.
        return _Range(whole, min(0, *lows), max(0, *highs))
    if node.op == Op.ROUND:
        return _Range(True, *np.round([*lows, *highs]))
    if node.op == Op.CLIP:
        ends = np.clip([*lows, *highs], node.bounds[0], node.bounds[1])
        return _Range(whole and (ends == ends.round()).all(), *ends)
    if node.op == Op.ABS:
        return _Range(whole, 0, max(-lows[0], highs[0]))
    if node.op == Op.ADD:
        return _Range(whole, sum(lows), sum(highs))
    if node.op == Op.MULTIPLY and np.isfinite([lows, highs]).all():
        corners = np.outer(given[0][1:], given[1][1:])
        return _Range(whole, corners.min(), corners.max())
    return _Range()


def _suits(conv: Node, taken: _Range) -> bool:
    weight = conv.weights[0]
    steps = np.ldexp(weight, _WEIGHT_BITS - np.frexp(np.abs(weight).max(1, keepdims=True))[1])
    is_bytes = taken.whole and _BYTE[0] <= taken.low and taken.high <= _BYTE[1]
    is_small = conv.numbers == (1, 1) and weight.shape[1] <= _MOST_INPUTS
    return is_bytes and is_small and not (steps % 1).any()


def _unrounded(x: Node) -> Node:
    """Less the clip and the rounding that the operator does by itself."""
    if x.op == Op.ROUND and (x.inputs[0].op, x.inputs[0].bounds) == (Op.CLIP, _BYTE):
        return x.inputs[0].inputs[0]
    return x


def rewritten(outputs: Sequence[Node]) -> list[Node]:
    """Each such convolution takes on the sum, the clip and the rounding that are its only use."""
    nodes = in_order(outputs)
    uses = Counter(source for node in nodes for source in node.inputs)
    ranges: dict[Node, _Range] = {}
    new: dict[Node, Node] = {}
    for node in nodes:
        ranges[node] = _range_of(node, [ranges[source] for source in node.inputs])
        inputs = tuple(new[source] for source in node.inputs)
        new[node] = replace(node, inputs=inputs)
        if node.op == Op.CONV and _suits(node, ranges[node.inputs[0]]):
            new[node] = replace(
                node, op=Op.BYTE_CONV, inputs=(_unrounded(inputs[0]),), numbers=(0,)
            )
        for place, conv in enumerate(inputs):
            if conv.op != Op.BYTE_CONV or conv.numbers[0] or uses[node.inputs[place]] > 1:
                continue
            linear, alike = conv.bounds == UNBOUNDED, {(n.channels, n.is_point) for n in inputs}
            if node.op == Op.ROUND:
                new[node] = replace(conv, numbers=(1,))
            elif node.op == Op.CLIP and linear:
                new[node] = replace(conv, bounds=node.bounds)
            elif node.op == Op.ADD and linear and len(conv.inputs) == len(alike) == 1:
                new[node] = replace(conv, inputs=(*conv.inputs, inputs[place - 1]))
    return [new[node] for node in outputs]
