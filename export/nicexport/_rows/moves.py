"""The rules for operators that only move values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .program import MAX_CHANNELS, MAX_SIDE, Axis, Node, Op, derived, joined, shuffle, window
from .values import ChannelsLast, Stacked, as_map, as_weights, is_point, need, with_channels_last

_TO_THE_END = 1 << 62
EVERY_OTHER = Axis(step=2)


def part(x: Any, dim: int = 0, start: int = 0, end: int = _TO_THE_END, step: int = 1) -> Any:
    if (start, step) == (0, 1) and end >= _TO_THE_END:
        return x
    x = as_map(x)
    if dim == 1 and step == 1:
        return window(x, channels=range(x.channels)[start:end])
    need(dim in (2, 3) and start >= 0 and step <= 2)
    most = MAX_SIDE if end < 0 else min(MAX_SIDE, len(range(start, end, step)))
    axis = Axis(start, min(end, 0) - start, step, most)
    return window(x, down=axis) if dim == 2 else window(x, across=axis)


def split(x: Any, sizes: int | list[int], dim: int = 0) -> list[Node]:
    need(dim == 1 or is_point(x))
    if isinstance(sizes, int):
        sizes = [sizes] * -(-as_map(x).channels // sizes)
    ends = np.cumsum(sizes).tolist()
    return [part(x, 1, end - size, end) for size, end in zip(sizes, ends, strict=True)]


def pick(x: Any, dim: int, index: Any) -> Node:
    need(dim == 1)
    channels = tuple(map(int, as_weights(index).ravel()))
    return derived(Op.PICK, as_map(x), channels=len(channels), numbers=channels)


def concat(maps: Sequence[Any], dim: int = 0) -> Node:
    need(dim == 1 and all(isinstance(x, Node) for x in maps))
    return joined(maps)


def repeat(x: Any, times: Sequence[int]) -> Node:
    need(len(times) == 4 and times[0] == times[2] == times[3] == 1)
    return pick(x, 1, torch.arange(as_map(x).channels).repeat(times[1]))


def stack(shape: Sequence[int], maps: Sequence[Any], dim: int = 0) -> Stacked:
    """`shape` is the result's."""
    need(len(shape) == 5 and dim % 5 >= 2 and all(isinstance(x, Node) for x in maps))
    axis = dim % 5 - 1
    merged = *shape[:axis], shape[axis] * len(maps), *shape[axis + 2 :]
    return Stacked(tuple(maps), axis, merged)


def from_corners(corners: Sequence[Node]) -> Node:
    """A map that has a square cell for each of theirs, which they fill in reading order."""
    every, most = range(corners[0].channels), MAX_CHANNELS // len(corners)
    side = math.isqrt(len(corners))
    parts = [
        shuffle(joined([window(x, channels=every[first:][:most]) for x in corners], True), side)
        for first in every[::most]
    ]
    return joined(parts)


def _interleaved(x: Stacked) -> Node:
    if x.axis == 1:
        return joined(x.maps, True)
    a, b = x.maps
    if x.axis == 2:
        return window(from_corners([a, a, b, b]), across=EVERY_OTHER)
    return window(from_corners([a, b, a, b]), down=EVERY_OTHER)


def view(x: Any, shape: Sequence[int]) -> Any:
    if isinstance(x, Stacked):
        need(all(size in (-1, merged) for size, merged in zip(shape, x.merged, strict=True)))
        return _interleaved(x)
    if is_point(x):
        need(sum(size != 1 for size in shape) <= 1)
    else:
        need(shape[-1] == as_map(x, True).channels and (len(shape) == 2 or shape[0] == 1))
    return x


def unsqueeze(x: Any, dim: int) -> Any:
    need(is_point(x))
    return x


def unshuffle(x: Any, factor: int) -> Node:
    need(factor > 1 and factor.bit_count() == 1)
    x = as_map(x)
    half = Node(Op.UNSHUFFLE, 4 * x.channels, (x,))
    if factor == 2:
        return half
    rest = factor // 2
    order = np.arange(x.channels * factor**2).reshape(-1, 2, 2, rest, rest).transpose(0, 3, 1, 4, 2)
    return pick(unshuffle(half, rest), 1, torch.from_numpy(order))


def repeat_edge(x: Any, sides: Sequence[int]) -> Node:
    return window(as_map(x), Axis.padded(*sides[2:]), Axis.padded(*sides[:2]), edge=True)


def pad(x: Any, sides: Sequence[int], value: float = 0) -> Node:
    need(len(sides) == 4 and value == 0)
    return window(as_map(x), Axis.padded(*sides[2:]), Axis.padded(*sides[:2]))


def permute(x: Any, order: Sequence[int]) -> Node | ChannelsLast:
    if list(order) == [0, 3, 1, 2]:
        return as_map(x, True)
    need(list(order) == [0, 2, 3, 1])
    return with_channels_last(as_map(x))
