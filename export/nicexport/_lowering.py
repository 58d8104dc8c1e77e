"""From a piece to a row program, by watching the operators that PyTorch runs for it.

Only the operators of light convolutional models have rules. Any other model keeps to ONNX.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from nicrun._manifest import Graph

from . import _phases, _program
from ._pieces import Piece
from ._program import MAX_SIDE, UNBOUNDED, Axis, Node, Op, derived, window


class UnsupportedError(Exception):
    """No program does what this piece does."""


@dataclass(frozen=True)
class _Stacked:
    """Maps stacked along a new third axis, on their way to being interleaved."""

    maps: tuple[Node, ...]


@dataclass(frozen=True)
class _ChannelsLast:
    map: Node


def _need(condition: object) -> None:
    if not condition:
        raise UnsupportedError


def _same(values: Sequence[int]) -> int:
    _need(len(set(values)) == 1)
    return values[0]


def _map(value: Any) -> Node:
    """A map, or a number or a weight that has one value for each channel."""
    if isinstance(value, Node):
        return value
    _need(isinstance(value, Tensor | float | int))
    array = np.asarray(value, np.float32)
    _need(array.size == 1 or array.shape[-3:] == (array.size, 1, 1))
    return Node(Op.CONSTANT, array.size, weights=(array.ravel(),), is_point=True)


def _apply(op: Op, *values: Any, alpha: float = 1) -> Node:
    _need(alpha == 1)
    return derived(op, *map(_map, values))


def _clip(x: Any, low: float | None = None, high: float | None = None) -> Node:
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    _need(all(isinstance(bound, float | int) for bound in bounds))
    return derived(Op.CLIP, _map(x), bounds=bounds)


def _slice(x: Any, dim: int = 0, start: int = 0, end: int = 1 << 62, step: int = 1) -> Node:
    x = _map(x)
    if dim == 1 and step == 1:
        return window(x, channels=range(x.channels)[start:end])
    _need(dim in (2, 3) and start >= 0 and step <= 2)
    most = MAX_SIDE if end < 0 else min(MAX_SIDE, len(range(start, end, step)))
    axis = Axis(start, min(end, 0) - start, step, most)
    return window(x, down=axis) if dim == 2 else window(x, across=axis)


def _split(x: Any, sizes: int | list[int], dim: int = 0) -> list[Node]:
    _need(dim == 1)
    if isinstance(sizes, int):
        sizes = [sizes] * -(-_map(x).channels // sizes)
    ends = np.cumsum(sizes).tolist()
    return [_slice(x, 1, end - size, end) for size, end in zip(sizes, ends, strict=True)]


def _concat(maps: Sequence[Any], dim: int = 0, interleave: bool = False) -> Node:
    _need(dim == 1 and all(isinstance(x, Node) for x in maps))
    return derived(Op.CONCAT, *maps, channels=sum(x.channels for x in maps), numbers=(interleave,))


def _stack(maps: Sequence[Any], dim: int = 0) -> _Stacked:
    _need(dim == 2)
    return _Stacked(tuple(maps))


def _view(x: Any, shape: Sequence[int]) -> Node:
    _need(isinstance(x, _Stacked))
    joined = _concat(x.maps, 1, interleave=True)
    _need(len(shape) == 4 and shape[1] == joined.channels)
    return joined


def _shuffle(x: Any, factor: int) -> Node:
    return Node(Op.SHUFFLE, _map(x).channels // factor**2, (_map(x),), (factor,))


def _unshuffle(x: Any, factor: int) -> Node:
    _need(factor == 2)
    return Node(Op.UNSHUFFLE, 4 * _map(x).channels, (_map(x),))


def _pad(x: Any, sides: Sequence[int], edge: bool = True) -> Node:
    return window(_map(x), Axis.padded(*sides[2:]), Axis.padded(*sides[:2]), edge=edge)


def _permute(x: Any, order: Sequence[int]) -> _ChannelsLast:
    _need(list(order) == [0, 2, 3, 1])
    return _ChannelsLast(_map(x))


def _cast(x: Any, dtype: torch.dtype | None = None) -> Node:
    if dtype != torch.uint8:
        _need(dtype == torch.float32)
        return _map(x)
    _need(isinstance(x, _ChannelsLast) and x.map.op == Op.CLIP and x.map.bounds == (0, 255))
    (rounded,) = x.map.inputs
    _need(rounded.op == Op.ROUND)
    return derived(Op.PIXELS, *rounded.inputs, numbers=(0,))


def _convolution(
    narrow: bool,
    x: Any,
    weight: Any,
    bias: Any,
    strides: Sequence[int],
    paddings: Sequence[int],
    dilations: Sequence[int],
    transposed: bool,
    output_paddings: Sequence[int],
    groups: int,
) -> Node:
    _need(isinstance(x, Node) and isinstance(weight, Tensor) and isinstance(bias, Tensor))
    _need(weight.dim() == 4 and _same(dilations) == 1)
    weight, bias = weight.numpy(), bias.numpy()
    size, stride, padding = _same(weight.shape[2:]), _same(strides), _same(paddings)
    if transposed:
        phases = _phases.split(weight, stride, padding, _same(output_paddings))
        if phases is None or groups != 1:
            raise UnsupportedError
        kernel = np.moveaxis(phases.kernel, 2, 0).reshape(-1, *phases.kernel.shape[3:])
        x = _plain(_pad(x, [phases.pad] * 4, False), kernel, bias.repeat(stride**2), narrow)
        return _pad(_shuffle(x, stride), [-amount for amount in phases.crop] * 2, False)
    _need(stride == 1)
    x = _pad(x, [padding] * 4, False)
    if groups == 1:
        return _plain(x, weight, bias, narrow)
    _need(groups == x.channels == len(weight) and size == 3)
    return derived(Op.DEPTHWISE, x, weights=(weight, bias))


def _plain(x: Node, weight: np.ndarray, bias: np.ndarray, narrow: bool) -> Node:
    op = Op.CONV
    if narrow and x.channels % 2 == 0:
        op, x = Op.NARROW_CONV, derived(Op.NARROW, x, channels=x.channels // 2 + 1)
    settings = {"numbers": weight.shape[3:], "bounds": UNBOUNDED, "weights": (weight, bias)}
    return derived(op, x, channels=len(weight), **settings)


_RULES: dict[str, Callable[..., Any]] = {
    "alias": _map,
    "detach": _map,
    "clone": lambda x, memory_format=None: x,
    "_to_copy": _cast,
    "add": partial(_apply, Op.ADD),
    "mul": partial(_apply, Op.MULTIPLY),
    "div": partial(_apply, Op.DIVIDE),
    "abs": partial(_apply, Op.ABS),
    "log": partial(_apply, Op.LOG),
    "exp": partial(_apply, Op.EXP),
    "round": partial(_apply, Op.ROUND),
    "log1p": lambda x: _apply(Op.LOG, _apply(Op.ADD, x, 1)),
    "zeros_like": lambda x, pin_memory=False: _apply(Op.MULTIPLY, x, 0),
    "relu": lambda x: _clip(x, 0),
    "hardtanh": lambda x, low=-1, high=1: _clip(x, low, high),
    "clamp": _clip,
    "slice": _slice,
    "split": _split,
    "split_with_sizes": _split,
    "cat": _concat,
    "stack": _stack,
    "view": _view,
    "_unsafe_view": _view,
    "permute": _permute,
    "pixel_shuffle": _shuffle,
    "pixel_unshuffle": _unshuffle,
    "replication_pad2d": _pad,
}


class _Watching(TorchDispatchMode):
    def __init__(self, narrow: bool) -> None:
        super().__init__()
        self._rules = _RULES | {"convolution": partial(_convolution, narrow)}
        self.known: dict[Tensor, Any] = {}  # What depends on an input. All else is a constant.

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        def lowered(value: Any) -> Any:
            return self.known.get(value, value) if isinstance(value, Tensor) else value

        kwargs = kwargs or {}
        result = func(*args, **kwargs)
        if any(lowered(value) is not value for value in tree_leaves((args, kwargs))):
            try:
                rule = self._rules[func.overloadpacket.__name__]
                made = rule(*tree_map(lowered, args), **tree_map(lowered, kwargs))
            except (KeyError, TypeError):  # No rule, or an option that the rule does not have.
                raise UnsupportedError(func) from None
            self.known.update(zip(tree_leaves(result), tree_leaves(made), strict=True))
        return result


def lower(piece: Piece, graph: Graph, narrow: bool) -> bytes:
    """It takes and gives what the ONNX graph does. With `narrow`, products are of int16."""
    state, watching = dict(piece.before), _Watching(narrow)
    for key, name in piece.inputs.items():
        example = state[key] = state[key].clone()
        if name in graph.inputs:
            numbers = graph.inputs.index(name), example.dtype == torch.int32
            point = example.shape[2:] == (1, 1)
            watching.known[example] = Node(Op.INPUT, example.shape[1], (), numbers, is_point=point)
    with watching:
        piece.step(state)
    keys, outputs = {name: key for key, name in piece.outputs.items()}, []
    for place, name in enumerate(graph.outputs):
        x = _map(watching.known.get(state[keys[name]]))
        outputs.append(x if x.op == Op.PIXELS else derived(Op.OUTPUT, x, numbers=(place,)))
    return _program.serialise(_program.fuse(outputs))
