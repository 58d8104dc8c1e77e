"""The layers of the nano model, which the micro model shares."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_MIDDLE_LAMBDA = 0.015


def conv(into: int, out: int, kernel: int = 1, groups: int = 1, gain: float = 1) -> nn.Conv2d:
    layer = nn.Conv2d(into, out, kernel, padding=kernel // 2, groups=groups)
    assert layer.bias is not None
    layer.weight.data *= gain
    layer.bias.data.zero_()
    return layer


class Block(nn.Module):
    """Depthwise 3x3, then an MLP. It starts as the identity, and fuses into three convolutions."""

    def __init__(self, width: int, clipped: bool = False, expansion: int = 2) -> None:
        super().__init__()
        self.spatial = conv(width, width, 3, groups=width, gain=0.7)
        self.spatial.weight.data[:, :, 1, 1] += 0.5
        self.expand = conv(width, expansion * width, gain=2 if clipped else 1)
        self.activation = nn.Hardtanh() if clipped else nn.ReLU()
        self.project = conv(expansion * width, width, gain=0)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.project(self.activation(self.expand(self.spatial(x))))


class OffsetBlock(nn.Module):
    """Works on 2x2 neighbourhoods half a position off the grid, where block edges would show."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.expand = conv(width, width, 2, gain=2)
        self.project = nn.Conv2d(width, width, 2)
        for parameter in self.project.parameters():
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.project(F.hardtanh(self.expand(x)))


def blocks(width: int, count: int, expansion: int = 2) -> nn.Sequential:
    return nn.Sequential(*(Block(width, expansion=expansion) for _ in range(count)))


def level(lmbda: Tensor) -> Tensor:
    """The log of how much finer than at the middle lambda the quantisation should be."""
    return 0.5 * (lmbda / _MIDDLE_LAMBDA).log()


class Gain(nn.Module):
    """A factor for each channel: a learned power of lambda."""

    def __init__(self, channels: int, power: float) -> None:
        super().__init__()
        self.offset = nn.Parameter(torch.zeros(1, channels, 1, 1))
        self.slope = nn.Parameter(torch.full((1, channels, 1, 1), power))

    def log(self, lmbda: Tensor) -> Tensor:
        return self.offset + self.slope * level(lmbda)

    def forward(self, lmbda: Tensor) -> Tensor:
        return self.log(lmbda).exp()


@torch.no_grad()
def inherit_blocks(model: nn.Module, origin: nn.Module) -> None:
    """Start from the origin's weights where the names agree.

    A new `fast` follows `best`, and blocks of two widths share their first units.
    """
    known = origin.state_dict()
    for name, tensor in model.state_dict().items():
        source = known.get(name, known.get(name.replace("g_s.fast.", "g_s.best.")))
        if source is not None and (".expand." in name or ".project." in name):
            shared = tuple(map(slice, map(min, source.shape, tensor.shape)))
            source, tensor = source[shared], tensor[shared]
        if source is not None and source.shape == tensor.shape:
            tensor.copy_(source)
