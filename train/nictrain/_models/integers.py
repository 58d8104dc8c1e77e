"""Layers that compute in whole numbers, so that every device gets the very same result.

Activations are whole numbers from -128 to 127. A weight is a whole number from -63 to 63, over a
power of two for each output channel. Every partial sum is then a multiple of that power and under
2^24 times it, which float32 holds exactly in any order. Two products also fit an int16, which the
byte instructions of AVX2 need.

Training keeps finer weights, and takes the gradient straight through each rounding.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .micro_blocks import repeat_edge

ONE = 16  # The activation that stands for 1.
LOWEST, HIGHEST = -128, 127
_WEIGHT_BITS, _FINEST_POWER, _MAX_BIAS, _MAX_FAN_IN = 6, 12, 1024, 512


def whole(x: Tensor) -> Tensor:
    return x + (x.round() - x).detach() if x.requires_grad else x.round()


def byte(x: Tensor, lowest: int = LOWEST) -> Tensor:
    """With `lowest` zero, it is a ReLU too."""
    return whole(x.clamp(lowest, HIGHEST))


def size(x: Tensor) -> Tensor:
    """About 30 log(1 + |x|) of whole numbers, as a whole number up to 124."""
    x = x.detach().abs()
    return 14 * x.clamp_max(2) + 4 * x.clamp_max(8) + x.clamp_max(64)


def on_grid(weight: Tensor, bias: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest values with which a convolution of bytes is exact."""
    _, exponent = torch.frexp(weight.detach().abs().amax((1, 2, 3)))
    grid = torch.exp2((_WEIGHT_BITS - exponent).clamp(0, _FINEST_POWER).to(weight.dtype)).round()
    limit, rows = 2**_WEIGHT_BITS - 1, grid.view(-1, 1, 1, 1)
    steps = weight * rows
    weight = (steps + (steps.round().clamp(-limit, limit) - steps).detach()) / rows
    bias = whole(bias.clamp(-_MAX_BIAS, _MAX_BIAS) * grid) / grid
    if torch.jit.is_tracing():  # A graph is to hold the results, and not the way to them.
        return torch.from_numpy(weight.detach().numpy()), torch.from_numpy(bias.detach().numpy())
    return weight, bias


class Conv(nn.Conv2d):
    """A 1x1 convolution of bytes, or a depthwise 3x3 one. Its sums are not yet rounded.

    The 3x3 repeats the edge. So a prior cannot tell where a picture or a tile ends, and learns
    nothing there that would show as a seam.
    """

    def __init__(self, into: int, out: int, gain: float = 1, depthwise: bool = False) -> None:
        if into > _MAX_FAN_IN:
            raise ValueError(f"an exact sum has at most {_MAX_FAN_IN} terms")
        super().__init__(into, out, 3 if depthwise else 1, groups=into if depthwise else 1)
        assert self.bias is not None
        self.weight.data *= gain
        self.bias.data.zero_()

    def forward(self, x: Tensor, factor: float = 1, less: "Conv | None" = None) -> Tensor:
        """`factor` times what this layer gives, less what another one does."""
        weight: Tensor = self.weight
        bias: Tensor = self.get_parameter("bias")
        if less is not None:
            weight, bias = weight - less.weight, bias - less.get_parameter("bias")
        x = repeat_edge(x, 1) if self.kernel_size[0] > 1 else x
        return F.conv2d(x, *on_grid(weight * factor, bias * (ONE * factor)), groups=self.groups)


class Block(nn.Module):
    """Depthwise 3x3, then an MLP. It starts as the identity."""

    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.spatial = Conv(width, width, 0.7, depthwise=True)
        self.spatial.weight.data[:, :, 1, 1] += 0.5
        self.expand, self.project = Conv(width, hidden), Conv(hidden, width, 0)

    def forward(self, x: Tensor) -> Tensor:
        return byte(self.project(byte(self.expand(byte(self.spatial(x))), 0)) + x)
