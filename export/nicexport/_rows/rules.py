"""The nodes that stand for each of PyTorch's operators, by its name."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from . import layers, moves
from .program import Node, Op, derived, shuffle
from .values import ChannelsLast, as_map, is_point, need, with_channels_last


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


def _number(value: Any) -> float:
    need(isinstance(value, torch.Tensor) and value.numel() == 1)
    return float(value)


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
        "maximum": lambda x, bound: _clip(x, _number(bound)),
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
