"""Recognise a prediction from masked neighbours, and restate it for one position at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import torch

from .._chain.walk import neighbours
from .found import Coded, Front
from .graph import PICTURE, SIZE, SYMBOLS, Node, in_order
from .pricing import Sample, close
from .simplify import Builder, sized
from .sizes import Extent, per_cell

_MAX_REACH = 8


def restated(builder: Builder, sample: Sample, stage: Coded) -> Coded | None:
    """For a stage whose scale and mean depend on its own symbols. None if it is no raster scan."""
    value, scale = stage.symbols, stage.scale
    assert scale
    mean = stage.mean or builder.full(scale)
    if PICTURE in scale.needs | mean.needs:
        return None
    inner = {value: None}
    for node in in_order([scale, mean]):
        if any(source in inner for source in node.inputs):
            inner[node] = None
    convolutions = [node for node in inner if _is_masked(node, value, sample)]
    windows = {node: side for node in inner if (side := _window(node, value))}
    sides = [size for n in convolutions for size in sample[n.args[1]].shape[2:]]
    reach = max([*sides, *windows.values()], default=0) // 2
    if not 0 < reach <= _MAX_REACH:
        return None
    span = range(-reach, reach + 1)
    taps = tuple((row, column) for row in span for column in span if (row, column) < (0, 0))
    outer = [source for node in inner for source in node.inputs] + [scale, mean]
    parts = tuple({n: None for n in outer if n not in inner and n.needs & {SYMBOLS, SIZE}})
    if not all(part.is_map and part.shape[2:] == value.shape[2:] for part in parts):
        return None

    def given(op: str, channels: int) -> Node:
        return builder.make(op, value.args[0], like=value, shape=sized(value, 1, channels))

    context = given("context", len(taps) * value.channels)
    guide = given("guide", sum(part.channels for part in parts) + 1)
    local = {}
    for convolution in convolutions:
        seen = context
        for step in _scalings(convolution, sample)[1][::-1]:
            args = (seen if x is _scaled(step) else x for x in step.args)
            seen = builder.make(step.op, *args, like=context)
        local[convolution] = builder.make(
            "taps", seen, *_weights(convolution), taps, like=convolution
        )
    for node in windows:
        local[node] = _unfolded(builder, context, node, taps, windows[node])
    first = 0
    for part in parts:
        local[part] = builder.slice(guide, 1, first, first + part.channels)
        first += part.channels
    roots = [builder.rebuilt(root, local) for root in (scale, mean)]
    front = Front(taps, context, guide, parts)
    if value in in_order(roots) or not _holds(sample, front, value, roots, [scale, mean]):
        return None
    return replace(stage, scale=roots[0], mean=roots[1], front=front)


def _window(node: Node, value: Node) -> int:
    """The side of the squares that it cuts around each of the symbols, or 0."""
    if node.op != "im2col" or node.args[0] is not value:
        return 0
    count = node.shape[1]
    return math.isqrt(count // value.channels) if isinstance(count, int) else 0


def _unfolded(
    builder: Builder, context: Node, node: Node, taps: Sequence[tuple[int, int]], side: int
) -> Node:
    """With zeros where the scan has not been, which a causal model masks."""
    channels, span = context.channels // len(taps), range(-(side // 2), side // 2 + 1)
    places = [taps.index(tap) * channels for tap in product(span, span) if tap in taps]
    known = [builder.slice(context, 1, at, at + channels) for at in places]
    blank = builder.full(context, shape=sized(context, 1, (side**2 - len(known)) * channels))
    by_tap = builder.reshape(builder.cat([*known, blank], 1), (1, side**2, channels, node.shape[2]))
    shape = 1, channels, side**2, node.shape[2]
    by_channel = builder.make("permute", by_tap, (0, 2, 1, 3), like=by_tap, shape=shape)
    return builder.reshape(by_channel, node.shape)


def _weights(convolution: Node) -> tuple[Node, Node | None]:
    return convolution.args[1], convolution.args[2] if len(convolution.args) > 2 else None


def _scaled(node: Node) -> Node:
    return next(source for source in node.inputs if SYMBOLS in source.needs)


def _scalings(convolution: Node, sample: Sample) -> tuple[Node, list[Node]]:
    """What it is of, and the products with one number on the way from there, the last first."""
    source, steps = convolution.args[0], []
    source = source.args[0] if source.op in ("pad", "constant_pad_nd") else source
    while source.op in ("mul", "div") and SYMBOLS in source.needs:
        if any(sample[x].numel() > 1 for x in source.inputs if x is not _scaled(source)):
            break
        steps.append(source)
        source = _scaled(source)
    return source, steps


def _is_masked(node: Node, value: Node, sample: Sample) -> bool:
    if node.op != "conv2d" or node.shape[2:] != value.shape[2:]:
        return False
    if _scalings(node, sample)[0] is not value:
        return False
    kernel = sample[node.args[1]]
    later = kernel.flatten(2)[..., kernel[0, 0].numel() // 2 :]
    return kernel.shape[1] == value.channels and not later.any()


def _holds(sample: Sample, front: Front, value: Node, new: list[Node], old: list[Node]) -> bool:
    """Whether the positions come out the same when they are shuffled into one row."""
    known = sample[value]
    order = torch.randperm(known[0, 0].numel(), generator=torch.Generator().manual_seed(0))

    def row(x: torch.Tensor) -> torch.Tensor:
        return x.flatten(2)[:, :, None, order]

    level = sample.replay.lmbda.expand_as(known[:, :1])
    values = {
        front.context: row(neighbours(known, front.taps)),
        front.guide: row(torch.cat([*(sample[part] for part in front.parts), level], 1)),
    }
    per = per_cell(value.shape)
    assert per
    try:
        replace(sample.replay, extent=Extent(1, len(order), per)).values(new, values)
        return all(close(values[a], row(sample[b])).all() for a, b in zip(new, old, strict=True))
    except RuntimeError:  # A layer that looks at its neighbours may not even fit one row.
        return False
