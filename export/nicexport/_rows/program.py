"""A row program's nodes, their fusion, and the bytes that docs/format.md describes."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from nicrun._for_export import _kernels

_VERSION = 1
MAX_NODES, MAX_INPUTS, MAX_CHANNELS, MAX_SIDE = 1024, 16, 2048, 1 << 14
ATTENTION_SIDE = 8

# From the kernels' own table: NarrowConv is Op.NARROW_CONV.
_NAMES = (re.sub(r"\B(?=[A-Z])", "_", name).upper() for name in _kernels.operators())
Op = SimpleNamespace(**{name: number for number, name in enumerate(_NAMES)})
UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Node:
    op: int
    channels: int
    inputs: tuple["Node", ...] = field(default=(), repr=False)
    numbers: tuple[int, ...] = ()
    bounds: tuple[float, ...] = ()
    weights: tuple[np.ndarray, ...] = ()
    is_point: bool = False  # It is 1x1 whatever the picture's size.


class Axis(NamedTuple):
    """Output i is input `first + i * step`. There are ceil((n + extra) / step), up to `most`."""

    first: int = 0
    extra: int = 0
    step: int = 1
    most: int = MAX_SIDE

    @classmethod
    def padded(cls, before: int, after: int) -> "Axis":
        """Negative amounts crop."""
        return cls(-before, before + after)

    @property
    def pads(self) -> bool:
        return self.first < 0 or self.first + self.extra > 0


WHOLE = Axis()


def derived(op: int, *inputs: Node, channels: int = 0, **settings: tuple) -> Node:
    channels = channels or max(node.channels for node in inputs)
    return Node(op, channels, inputs, is_point=all(n.is_point for n in inputs), **settings)


def _is_in_turn(x: Node) -> bool:
    return x.op == Op.CONCAT and not x.numbers[0]


def joined(maps: Sequence[Node], interleave: bool = False) -> Node:
    if len(maps) == 1:
        return maps[0]
    if not interleave:  # Each value is then copied once, and not at every level.
        parts = [part for x in maps for part in (x.inputs if _is_in_turn(x) else [x])]
        maps = parts if len(parts) <= MAX_INPUTS else maps
    return derived(Op.CONCAT, *maps, channels=sum(x.channels for x in maps), numbers=(interleave,))


def shuffle(x: Node, factor: int) -> Node:
    return Node(Op.SHUFFLE, x.channels // factor**2, (x,), (factor,))


def window(
    x: Node,
    down: Axis = WHOLE,
    across: Axis = WHOLE,
    channels: range | None = None,
    edge: bool = False,
) -> Node:
    """Beyond the map lie zeros, or with `edge` its nearest values."""
    channels = channels or range(x.channels)
    if (down, across, len(channels)) == (WHOLE, WHOLE, x.channels):
        return x
    first = channels.start
    if x.op == Op.WINDOW:
        earlier = Axis(*x.numbers[2:6]), Axis(*x.numbers[6:])
        pairs = list(zip(earlier, (down, across), strict=True))
        if all(WHOLE in pair and not pair[0].pads for pair in pairs):
            down, across = (b if a == WHOLE else a for a, b in pairs)
            x, first = x.inputs[0], first + x.numbers[0]
    point = (x.is_point and down == across == WHOLE) or down.most == across.most == 1
    return Node(Op.WINDOW, len(channels), (x,), (first, edge, *down, *across), is_point=point)


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """Those that the outputs need, each after its inputs."""
    done: dict[Node, None] = {}
    stack = list(outputs)[::-1]
    while stack:
        if missing := [node for node in stack[-1].inputs if node not in done]:
            stack += missing[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def fuse(outputs: Sequence[Node]) -> list[Node]:
    """A convolution takes on the factor, the clip and then the sum that is its only use."""
    nodes = in_order(outputs)
    uses = Counter(source for node in nodes for source in node.inputs)
    fused: dict[Node, Node] = {}
    for node in nodes:
        inputs = tuple(fused[source] for source in node.inputs)
        fused[node] = replace(node, inputs=inputs)
        for place, conv in enumerate(inputs):
            is_conv = conv.op in (Op.CONV, Op.NARROW_CONV)
            if not is_conv or len(conv.inputs) > 1 or uses[node.inputs[place]] > 1:
                continue
            other, linear = inputs[place - 1], conv.bounds == UNBOUNDED
            scales = (node.op, other.op, node.channels) == (Op.MULTIPLY, Op.CONSTANT, conv.channels)
            if node.op == Op.CLIP and linear:
                fused[node] = replace(conv, bounds=node.bounds)
            elif scales and linear:
                (weight, bias), (factor,) = conv.weights, other.weights
                scaled = weight * factor.reshape(-1, 1, 1, 1), bias * factor
                fused[node] = replace(conv, weights=scaled)
            elif node.op == Op.ADD and len({(n.channels, n.is_point) for n in inputs}) == 1:
                fused[node] = replace(conv, inputs=(*conv.inputs, other))
    return [fused[node] for node in outputs]


def serialise(outputs: Sequence[Node]) -> bytes:
    places = {node: place for place, node in enumerate(in_order(outputs))}
    parts = [np.array([_VERSION, len(places)], "<i4")]
    for node in places:
        inputs = [places[source] for source in node.inputs]
        parts.append(np.array([node.op, node.channels, len(inputs), *inputs, *node.numbers], "<i4"))
        parts += [np.asarray(values, "<f4") for values in (node.bounds, *node.weights)]
    return b"".join(part.tobytes() for part in parts)
