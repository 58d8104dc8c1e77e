"""The layers of the micro model's transforms, which pass flat colour through exactly.

The first three channels of every map are a smaller copy of the picture, and the others are detail.
Each layer's weights are tied so that flat colour gives no detail, and no detail gives flat colour.
Training works on the tied weights and writes them back after each step, so what is stored and
exported is a plain convolution.
"""

from collections.abc import Iterable

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.constants import constant
from .nano_blocks import conv

COLOURS = 3


class Tied(nn.Module):
    def tied(self) -> dict[str, Tensor]:
        """The nearest values that keep the promise, by their names in this module."""
        raise NotImplementedError

    def current(self, *names: str) -> list[Tensor]:
        if self.training:
            tied = self.tied()
            return [tied[name] for name in names]
        return [self.get_parameter(name) for name in names]

    def laid_out(self, x: Tensor) -> Tensor:
        """Joining and shuffling can lose the layout that a training step is quickest in."""
        return x.contiguous(memory_format=torch.channels_last) if self.training else x

    def settle(self) -> None:
        settle([self])


@torch.no_grad()
def settle(layers: Iterable[Tied]) -> None:
    """Write the layers' tied weights back, all in one operator."""
    tied = {one.get_parameter(name): t for one in layers for name, t in one.tied().items()}
    if tied:
        torch._foreach_copy_(list(tied), list(tied.values()))


def precisely(x: Tensor) -> torch.autocast:
    """What carries the picture itself stays in FP32: BF16 cannot tell its levels apart."""
    return torch.autocast(x.device.type, enabled=False)


def _diagonal(rows: int, columns: int, value: float, like: Tensor) -> Tensor:
    return constant(
        tuple(tuple(value * (i == j) for j in range(columns)) for i in range(rows)), like
    )


def repeat_edge(x: Tensor, width: int) -> Tensor:
    if torch.compiler.is_compiling():  # Its backward pass of this padding fails on channels_last.
        x = torch.cat([x[:, :, :1]] * width + [x] + [x[:, :, -1:]] * width, 2)
        return torch.cat([x[..., :1]] * width + [x] + [x[..., -1:]] * width, 3)
    return F.pad(x, [width] * 4, "replicate")


class Down(Tied):
    """Overlapping patches to channels. `gain` scales the copy of the picture."""

    def __init__(self, into: int, out: int, stride: int, gain: float) -> None:
        super().__init__()
        self.stride, self.gain = stride, gain
        self.weight = nn.Parameter(0.05 * torch.randn(out, into, 2 * stride, 2 * stride))

    def tied(self) -> dict[str, Tensor]:
        colour, detail = self.weight[:, :COLOURS], self.weight[:, COLOURS:]
        wanted = _diagonal(len(colour), COLOURS, self.gain / (2 * self.stride) ** 2, colour)
        colour = colour + wanted[..., None, None] - colour.mean((2, 3), keepdim=True)
        return {"weight": torch.cat([colour, detail], 1)}

    def forward(self, x: Tensor) -> Tensor:
        (weight,) = self.current("weight")
        with precisely(x):
            return F.conv2d(repeat_edge(x, self.stride // 2), weight, None, self.stride)


class Up(Tied):
    """Channels to overlapping patches."""

    def __init__(self, into: int, out: int, stride: int, gain: float) -> None:
        super().__init__()
        self.stride, self.gain = stride, gain
        self.weight = nn.Parameter(0.05 * torch.randn(into, out, 2 * stride, 2 * stride))

    def tied(self) -> dict[str, Tensor]:
        # Each output position takes four taps, which must add up alike wherever it lies.
        taps = self.weight[:COLOURS].reshape(COLOURS, -1, 2, self.stride, 2, self.stride)
        wanted = _diagonal(COLOURS, taps.shape[1], 1 / (4 * self.gain), taps)
        taps = taps + wanted.view(COLOURS, -1, 1, 1, 1, 1) - taps.mean((2, 4), keepdim=True)
        return {"weight": torch.cat([taps.flatten(4).flatten(2, 3), self.weight[COLOURS:]])}

    def forward(self, x: Tensor) -> Tensor:
        (weight,) = self.current("weight")
        x, stride, rim = repeat_edge(self.laid_out(x), 1), self.stride, self.stride // 2
        with precisely(x):
            if not self.training:
                return F.conv_transpose2d(x, weight, None, stride, 3 * rim)
            # The same sums, which PyTorch does several times as fast in this form.
            taps = weight.unflatten(3, (2, stride)).unflatten(2, (2, stride)).flip(2, 4)
            patches = F.conv2d(x, taps.permute(1, 3, 5, 0, 2, 4).flatten(0, 2))
            return F.pixel_shuffle(patches, stride)[..., rim:-rim, rim:-rim]


class Gradients(Tied):
    """3x3 filters of a small picture, which give nothing where it is flat."""

    def __init__(self, out: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(0.1 * torch.randn(out, COLOURS, 3, 3))

    def tied(self) -> dict[str, Tensor]:
        return {"weight": self.weight - self.weight.mean((2, 3), keepdim=True)}

    def forward(self, x: Tensor) -> Tensor:
        (weight,) = self.current("weight")
        with precisely(x):
            return F.conv2d(repeat_edge(x, 1), weight)


class Block(Tied):
    """A residual block that sees only the detail, and adds nothing where there is none.

    It is a depthwise 3x3 and an MLP or, with `offset`, two 2x2 convolutions half a position off
    the grid, where block edges would show. Its activation clips, which bounds what it can add.
    """

    def __init__(self, width: int, hidden: int, offset: bool) -> None:
        super().__init__()
        kernel = 2 if offset else 1
        self.spatial = None
        if not offset:
            self.spatial = nn.Conv2d(width, width, 3, padding=1, groups=width, bias=False)
            self.spatial.weight.data.mul_(0.7)[:, :, 1, 1] += 0.5
        self.expand = conv(width, hidden, kernel, gain=2)
        self.project = nn.Conv2d(hidden, width, kernel)
        nn.init.zeros_(self.project.weight)

    def tied(self) -> dict[str, Tensor]:
        assert self.expand.bias is not None
        at_rest = F.hardtanh(self.expand.bias).view(1, -1, 1, 1)
        tied = {"project.bias": -(self.project.weight * at_rest).sum((1, 2, 3))}
        detail = constant((0,) * COLOURS + (1,) * (self.project.out_channels - COLOURS), at_rest)
        if self.spatial is None:
            return tied | {"expand.weight": self.expand.weight * detail.view(1, -1, 1, 1)}
        return tied | {"spatial.weight": self.spatial.weight * detail.view(-1, 1, 1, 1)}

    def forward(self, x: Tensor) -> Tensor:
        x = self.laid_out(x)
        if self.spatial is None:
            weight, bias = self.current("expand.weight", "project.bias")
            hidden = F.conv2d(x, weight, self.expand.bias, padding=1)
        else:
            weight, bias = self.current("spatial.weight", "project.bias")
            hidden = self.expand(F.conv2d(x, weight, padding=1, groups=len(weight)))
        return x + F.conv2d(F.hardtanh(hidden), self.project.weight, bias)
