"""What a tensor stands for while a piece is lowered, and what is raised if it has no such form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from .program import Node, Op

T = TypeVar("T")


class UnsupportedError(Exception):
    """No program does what this piece does."""


@dataclass(frozen=True)
class Stacked:
    """Maps stacked along a new axis, on their way to being interleaved along the one before."""

    maps: tuple[Node, ...]
    axis: int
    merged: tuple[int, ...]  # The shape that they then have.


@dataclass(frozen=True)
class ChannelsLast:
    """(1, H, W, C), or (H * W, C). A point needs no such mark, as it has only its channels."""

    map: Node


def need(condition: object, otherwise: str = "") -> None:
    if not condition:
        raise UnsupportedError(otherwise)


def same(values: Sequence[T]) -> T:
    need(len(set(values)) == 1)
    return values[0]


def is_point(value: Any) -> bool:
    return isinstance(value, Node) and value.is_point


def as_map(value: Any, channels_last: bool = False) -> Node:
    """A map in that layout, a point, or a number or a weight with one value for each channel."""
    if isinstance(value, ChannelsLast) and channels_last:
        return value.map
    if isinstance(value, Node):
        need(value.is_point or not channels_last)
        return value
    array = as_weights(value)
    layout = (array.size,) if channels_last else (array.size, 1, 1)
    need(array.size == 1 or array.shape[-len(layout) :] == layout)
    return Node(Op.CONSTANT, array.size, weights=(array.ravel(),), is_point=True)


def with_channels_last(node: Node) -> Node | ChannelsLast:
    return node if node.is_point else ChannelsLast(node)


def as_weights(value: Any) -> np.ndarray:
    need(isinstance(value, Tensor | float | int))
    return np.asarray(value.detach() if isinstance(value, Tensor) else value, np.float32)
