"""The nodes that stand for each of PyTorch's operators, by its name."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from . import layers, moves
from .program import Node, Op, derived, shuffle
from .values import ChannelsLast, as_map, is_point, need, same, with_channels_last


def _apply(op: int, *values: Any, alpha: float = 1, **settings: Any) -> Node | ChannelsLast:
    need(alpha == 1)
    last = any(isinstance(value, ChannelsLast) for value in values)
    if not last and all(is_point(value) for value in values if isinstance(value, Node)):
        last = any(isinstance(value, torch.Tensor) and value.dim() == 1 for value in values)
    node = derived(op, *(as_map(value, last) for value in values), **settings)
    return with_channels_last(node) if last else node


def _clip(x: Any, low: float | None = None, high: float | None = None) -> Node | ChannelsLast:
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    need(all(isinstance(bound, float | int) for bound in bounds))
    return _apply(Op.CLIP, x, bounds=bounds)


def _subtract(x: Any, y: Any) -> Node | ChannelsLast:
    negated = _apply(Op.MULTIPLY, y, -1) if isinstance(y, Node | ChannelsLast) else -y
    return _apply(Op.ADD, x, negated)


def _square(x: Any, power: Any) -> Node | ChannelsLast:
    need(isinstance(power, float | int) and power == 2)
    return _apply(Op.MULTIPLY, x, x)


def _sigmoid(x: Any, factor: float) -> Node | ChannelsLast:
    return _apply(Op.SIGMOID, x if factor == 1 else _apply(Op.MULTIPLY, x, factor))


def _softplus(x: Any) -> Node | ChannelsLast:
    tail = _apply(Op.EXP, _apply(Op.MULTIPLY, _apply(Op.ABS, x), -1))
    return _apply(Op.ADD, _clip(x, 0), _apply(Op.LOG, _apply(Op.ADD, tail, 1)))


def _gelu(x: Any, approximate: str = "none") -> Node | ChannelsLast:
    need(approximate == "none")
    return _apply(Op.GELU, x)


def _cast(x: Any, dtype: torch.dtype | None = None) -> Any:
    if dtype != torch.uint8:
        need(dtype == torch.float32)
        return x
    need(isinstance(x, ChannelsLast) and x.map.op == Op.CLIP and x.map.bounds == (0, 255))
    (rounded,) = x.map.inputs
    need(rounded.op == Op.ROUND)
    return derived(Op.PIXELS, *rounded.inputs, numbers=(0,))


def _factor(sides: Sequence[int], size: Sequence[int]) -> int:
    factor = same([new / old for new, old in zip(size, sides, strict=True)])
    need(factor in (2, 3, 4), "by a factor other than 2, 3 or 4")
    return int(factor)


def _bilinear(sides: Sequence[int], x: Any, size: Sequence[int], corners: bool, *_: Any) -> Node:
    need(not corners, "with align_corners")
    return layers.bilinear(as_map(x), _factor(sides, size))


def _nearest(sides: Sequence[int], x: Any, size: Sequence[int], *_: Any) -> Node:
    return moves.from_corners([as_map(x)] * _factor(sides, size) ** 2)


def _extreme(sign: int, x: Any, other: Any) -> Node | ChannelsLast:
    """The larger of the two, or with a sign of -1 the smaller."""
    if isinstance(other, torch.Tensor) and other.numel() == 1:
        return _clip(x, *(float(other), None)[::sign])
    return _apply(Op.ADD, other, _clip(_subtract(x, other), *(0, None)[::sign]))


def _above(x: Any, bound: Any) -> Node | ChannelsLast:
    """A truth is 0 or 1."""
    return _clip(_apply(Op.MULTIPLY, _subtract(x, bound), 2.0**126), 0, 1)


def _where(truth: Any, yes: Any, no: Any) -> Node | ChannelsLast:
    need(isinstance(truth, Node | ChannelsLast), "with a mask that is a constant")
    return _apply(
        Op.ADD, _apply(Op.MULTIPLY, truth, yes), _apply(Op.MULTIPLY, _subtract(1, truth), no)
    )


def _prelu(x: Any, slopes: Any) -> Node | ChannelsLast:
    return _apply(Op.ADD, _clip(x, 0), _apply(Op.MULTIPLY, _clip(x, None, 0), slopes))


def _batch_norm(
    x: Any, gain: Any, bias: Any, mean: Any, variance: Any, *rest: Any
) -> tuple[Any, ...]:
    need(mean is not None and rest[:-2] in ((), (False,)))
    factor = (variance + rest[-1]).rsqrt() * (1 if gain is None else gain)
    offset = (0 if bias is None else bias) - mean * factor
    return (
        _apply(Op.ADD, _apply(Op.MULTIPLY, x, factor.view(-1, 1, 1)), offset.view(-1, 1, 1)),
        None,
        None,
    )


# These are first given the height and the width of their input.
BY_SIZE: dict[str, Callable[..., Node]] = {
    "upsample_bilinear2d": _bilinear,
    "upsample_nearest2d": _nearest,
}


def rules(narrow: bool) -> dict[str, Callable[..., Any]]:
    return {
        "alias": lambda x: x,
        "detach": lambda x: x,
        "clone": lambda x, memory_format=None: x,
        "_to_copy": _cast,
        "add": partial(_apply, Op.ADD),
        "sub": _subtract,
        "rsub": lambda x, other: _subtract(other, x),
        "neg": lambda x: _apply(Op.MULTIPLY, x, -1),
        "reciprocal": lambda x: _apply(Op.DIVIDE, 1, x),
        "mul": partial(_apply, Op.MULTIPLY),
        "div": partial(_apply, Op.DIVIDE),
        "abs": partial(_apply, Op.ABS),
        "sign": lambda x: _clip(_apply(Op.MULTIPLY, x, 2.0**126), -1, 1),
        "log": partial(_apply, Op.LOG),
        "exp": partial(_apply, Op.EXP),
        "round": partial(_apply, Op.ROUND),
        "sqrt": partial(_apply, Op.ROOT),
        "sigmoid": partial(_apply, Op.SIGMOID),
        "cos": partial(_apply, Op.COS),
        "sin": partial(_apply, Op.SIN),
        "tanh": lambda x: _apply(Op.ADD, _apply(Op.MULTIPLY, _sigmoid(x, 2), 2), -1),
        "silu": lambda x: _apply(Op.MULTIPLY, x, _sigmoid(x, 1)),
        "rsqrt": lambda x: _apply(Op.DIVIDE, 1, _apply(Op.ROOT, x)),
        "softplus": _softplus,
        "maximum": partial(_extreme, 1),
        "gt": _above,
        "lt": lambda x, bound: _above(bound, x),
        "where": _where,
        "minimum": partial(_extreme, -1),
        "_prelu_kernel": _prelu,
        "native_batch_norm": _batch_norm,
        "clamp_min": _clip,
        "clamp_max": lambda x, high: _clip(x, None, high),
        "pow": _square,
        "gelu": _gelu,
        "log1p": lambda x: _apply(Op.LOG, _apply(Op.ADD, x, 1)),
        "zeros_like": lambda x, pin_memory=False: _apply(Op.MULTIPLY, x, 0),
        "relu": lambda x: _clip(x, 0),
        "leaky_relu": lambda x, slope=0.01: _apply(Op.LEAKY, x, weights=(np.array([slope]),)),
        "hardtanh": lambda x, low=-1, high=1: _clip(x, low, high),
        "clamp": _clip,
        "slice": moves.part,
        "split": moves.split,
        "split_with_sizes": moves.split,
        "index_select": moves.pick,
        "cat": moves.concat,
        "repeat": moves.repeat,
        "view": moves.view,
        "_unsafe_view": moves.view,
        "unsqueeze": moves.unsqueeze,
        "permute": moves.permute,
        "pixel_shuffle": lambda x, factor: shuffle(as_map(x), factor),
        "pixel_unshuffle": moves.unshuffle,
        "replication_pad2d": moves.repeat_edge,
        "constant_pad_nd": moves.pad,
        "convolution": partial(layers.convolution, narrow),
        "avg_pool2d": layers.average_pool,
        "mean": layers.mean,
        "addmm": partial(layers.linear, narrow),
        "mm": partial(layers.linear, narrow, None),
        "native_layer_norm": layers.layer_norm,
    }
