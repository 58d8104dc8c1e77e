"""The rules for layers that have weights. With `narrow`, products are of int16."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nictrain._for_export import Gate, WindowAttention

from .._graphs.phases import split
from .moves import EVERY_OTHER, from_corners, unshuffle
from .program import (
    ATTENTION_SIDE,
    MAX_INPUTS,
    UNBOUNDED,
    Axis,
    Node,
    Op,
    derived,
    joined,
    shuffle,
    window,
)
from .values import (
    ChannelsLast,
    UnsupportedError,
    as_map,
    as_weights,
    need,
    same,
    with_channels_last,
)

_FEW_CHANNELS = 6


def _padded(x: Node, before: int, after: int) -> Node:
    return window(x, Axis.padded(before, after), Axis.padded(before, after))


def plain(narrow: bool, x: Node, weight: np.ndarray, bias: np.ndarray) -> Node:
    # The squares in a GDN span too many magnitudes for one scale.
    squares = x.op == Op.MULTIPLY and x.inputs[0] is x.inputs[1]
    op = Op.CONV
    if narrow and x.channels % 2 == 0 and not squares and not x.is_point:
        # A kernel row's sum has 31 bits. The longer it is, the more of them the weights need.
        terms = x.channels * weight.shape[3]
        peak = 2 ** (14 - (terms >= 200) - (terms >= 800)) - 1
        op = Op.NARROW_CONV
        x = derived(Op.NARROW, x, channels=x.channels // 2 + 1, numbers=(peak,))
    settings = {"numbers": weight.shape[2:], "bounds": UNBOUNDED, "weights": (weight, bias)}
    return derived(op, x, channels=len(weight), **settings)


def _bias(value: Any, channels: int) -> np.ndarray:
    array = np.zeros(channels, np.float32) if value is None else as_weights(value)
    need(array.shape == (channels,))
    return array


def convolution(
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
    weight = as_weights(weight)
    need(isinstance(x, Node) and weight.ndim == 4 and same(dilations) == 1)
    stride, padding, bias = same(strides), same(paddings), _bias(bias, weight.shape[transposed])
    if transposed:
        need(groups == 1)
        return _transposed(narrow, x, weight, bias, stride, padding, same(output_paddings))
    if groups == 1:
        return _strided(narrow, x, weight, bias, stride, padding)
    if groups == x.channels == len(weight):
        x = _padded(x, padding, padding)
        x = derived(Op.DEPTHWISE, x, numbers=weight.shape[2:], weights=(weight, bias))
        return window(x, Axis(step=stride), Axis(step=stride))
    # Each of a few parts takes some of the groups, as one convolution with zeros between them.
    count = max(n for n in range(1, MAX_INPUTS + 1) if groups % n == 0)
    each, into = groups // count, x.channels // count
    blocks = np.einsum(
        "pgoiyx,gh->pgohiyx",
        weight.reshape(count, each, -1, *weight.shape[1:]),
        np.eye(each, dtype=np.float32),
    )
    kernels = blocks.reshape(count, -1, into, *weight.shape[2:])
    parts = zip(range(0, x.channels, into), kernels, bias.reshape(count, -1), strict=True)
    return joined(
        [
            _strided(narrow, window(x, channels=range(at, at + into)), w, b, stride, padding)
            for at, w, b in parts
        ]
    )


def _strided(
    narrow: bool, x: Node, weight: np.ndarray, bias: np.ndarray, stride: int, padding: int
) -> Node:
    if stride == 1:
        return plain(narrow, _padded(x, padding, padding), weight, bias)
    out, into, size = *weight.shape[:2], same(weight.shape[2:])
    if size % 2 == stride % 2 == 0:
        folded = weight.reshape(out, into, size // 2, 2, size // 2, 2).transpose(0, 1, 3, 5, 2, 4)
        x = unshuffle(_padded(x, padding, padding), 2)
        return _strided(
            narrow, x, folded.reshape(out, -1, size // 2, size // 2), bias, stride // 2, 0
        )
    need(stride == 2, f"with a stride of {stride}")
    # The phases have unequal taps, so each is a convolution of its own.
    axes = {p: Axis(p - padding, 2 * (padding - p), 2) for p in range(min(size, 2))}
    parts = [
        plain(narrow, window(x, axes[y], axes[z]), weight[..., y::2, z::2], bias * (y + z == 0))
        for y, z in itertools.product(axes, axes)
    ]
    return functools.reduce(lambda total, part: derived(Op.ADD, total, part), parts)


def average_pool(x: Any, kernel: Sequence[int], strides: Sequence[int] = ()) -> Node:
    x, size = as_map(x), same(kernel)
    weight = np.eye(x.channels, dtype=np.float32)[..., None, None] * np.full((size, size), size**-2)
    return _strided(False, x, weight, _bias(None, x.channels), same(strides or kernel), 0)


def bilinear(x: Node, factor: int) -> Node:
    """Each phase of the larger map is a depthwise filter of the smaller, whose edge repeats."""
    offsets = (np.arange(factor) + 0.5) / factor - 0.5
    taps = np.maximum(0, 1 - np.abs(offsets[:, None] - [-1, 0, 1]))
    x, phases = window(x, Axis.padded(1, 1), Axis.padded(1, 1), edge=True), []
    for down, across in itertools.product(taps, taps):
        weights = np.tile(np.outer(down, across), (x.channels, 1, 1, 1)), _bias(None, x.channels)
        phases.append(derived(Op.DEPTHWISE, x, numbers=(3, 3), weights=weights))
    return from_corners(phases)


def mean(x: Any, axes: Sequence[int], keepdim: bool = False) -> Node:
    x, over = as_map(x), sorted(axis % 4 for axis in axes)
    need(keepdim and over in ([2, 3], [1, 2, 3]))
    each = Node(Op.MEAN, x.channels, (x,), is_point=True)
    weight = np.full((1, x.channels, 1, 1), 1 / x.channels)
    return plain(False, each, weight, _bias(None, 1)) if 1 in over else each


def _transposed(
    narrow: bool,
    x: Node,
    weight: np.ndarray,
    bias: np.ndarray,
    stride: int,
    padding: int,
    output_padding: int,
) -> Node:
    size = same(weight.shape[2:])
    if stride == 1:
        reach = size - 1 - padding
        return plain(narrow, _padded(x, reach, reach), weight.swapaxes(0, 1)[..., ::-1, ::-1], bias)
    # A few channels cannot fill a convolution for each phase, so zeros make the phases alike.
    if weight.shape[1] <= _FEW_CHANNELS and (zeros := -size % stride) <= output_padding:
        weight = np.pad(weight, ((0, 0), (0, 0), (0, zeros), (0, zeros)))
        size, output_padding = size + zeros, output_padding - zeros
    if phases := split(weight, stride, padding, output_padding):
        kernel = np.moveaxis(phases.kernel, 2, 0).reshape(-1, *phases.kernel.shape[3:])
        x = plain(narrow, _padded(x, phases.pad, phases.pad), kernel, bias.repeat(stride**2))
        return _padded(shuffle(x, stride), -phases.crop[0], -phases.crop[1])
    if size < stride or size - 2 * padding + output_padding != stride:
        raise UnsupportedError
    # The phases have unequal taps, so each is a convolution of its own.
    axes = []
    for phase in range(stride):
        ahead, first = divmod(phase + padding, stride)
        taps = list(range(first, size, stride))[::-1]
        axes.append((taps, Axis.padded(len(taps) - 1 - ahead, ahead)))
    parts = [
        plain(narrow, window(x, down, across), weight[:, :, rows][..., cols].swapaxes(0, 1), bias)
        for (rows, down), (cols, across) in itertools.product(axes, axes)
    ]
    return shuffle(joined(parts, True), stride)


def linear(narrow: bool, bias: Any, x: Any, matrix: Any) -> Node | ChannelsLast:
    """With the arguments of addmm."""
    need(isinstance(x, Node | ChannelsLast))
    weight = as_weights(matrix).T[:, :, None, None]
    return with_channels_last(plain(narrow, as_map(x, True), weight, _bias(bias, len(weight))))


def layer_norm(
    x: Any, shape: Sequence[int], weight: Any, bias: Any, epsilon: float
) -> tuple[Node | ChannelsLast, None, None]:
    """PyTorch also gives the mean and the deviation, which only a gradient needs."""
    x = as_map(x, True)
    need(list(shape) == [x.channels])
    gain = np.ones(x.channels) if weight is None else as_weights(weight)
    weights = np.array([epsilon]), gain, _bias(bias, x.channels)
    return with_channels_last(derived(Op.NORMALISE, x, weights=weights)), None, None


def attention(narrow: bool, layer: WindowAttention, x: Any) -> Node | ChannelsLast:
    """Windows of half the kernels' side run on a map that repeats each position, 2x2."""
    side, first, last = layer.window, layer.embedding_layer, layer.linear
    need(ATTENTION_SIDE in (side, 2 * side), f"it uses attention in {side}x{side} windows")
    qkv = as_map(linear(narrow, first.bias, x, first.weight.T), True)
    biases, halved = as_weights(layer.relative_position_params), side < ATTENTION_SIDE
    if halved:
        # Only the queries at even places are kept, and none of those has the last offset.
        offsets = np.minimum(np.arange(2 * ATTENTION_SIDE - 1) // 2, 2 * side - 2)
        qkv, biases = from_corners([qkv] * 4), biases[:, offsets][:, :, offsets]
    settings = {"numbers": (layer.heads, layer.shift > 0), "weights": (biases,)}
    mixed = derived(Op.ATTENTION, qkv, channels=last.in_features, **settings)
    if halved:
        mixed = window(mixed, EVERY_OTHER, EVERY_OTHER)
    return linear(narrow, last.bias, ChannelsLast(mixed), last.weight.T)


def gate(narrow: bool, layer: Gate, values: Any, control: Any) -> Node:
    bounds, slope = (-layer.bound, layer.bound), np.array([layer.slope])
    return derived(Op.GATE, as_map(values), as_map(control), bounds=bounds, weights=(slope,))


# Each of these has one rule for all of its operators.
WHOLE_LAYERS: Mapping[type, Callable[..., Any]] = {WindowAttention: attention, Gate: gate}
