"""The nano model's g_a and g_s: a lapped transform in three levels, with residual blocks.

    x ─ 8x8 / 4 ─ blocks ─ 4x4 / 2 ─ blocks ─┬─ the first channels ─ 4x4 / 2 ─ blocks ─ coarse
                                             └─ the rest ───────────────────────────── fine

As in a wavelet, only the low frequencies go on to the third level. `y` holds both parts at stride
8, with the coarse one shuffled back into its channels.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .nano_blocks import Block, Gain, OffsetBlock, level

_PIXEL_MEAN, _PIXEL_GAIN = 0.45, 4.0
_STRIDES = (4, 2, 2)


class Widths(NamedTuple):
    first: int  # At stride 4.
    coarse: int  # At stride 16. A multiple of four.
    fine: int  # At stride 8.

    @property
    def inputs(self) -> tuple[int, int, int]:
        return 3, self.first, self.coarse // 4

    @property
    def outputs(self) -> tuple[int, int, int]:
        return self.first, self.coarse // 4 + self.fine, self.coarse


def _steps_per_unit(lmbda: Tensor) -> Tensor:
    """Inside the transforms, values are in units of the quantisation step at every lambda."""
    return _PIXEL_GAIN * level(lmbda).exp()


def pack(coarse: Tensor, fine: Tensor) -> Tensor:
    return torch.cat([F.pixel_shuffle(coarse, 2), fine], 1)


def unpack(y: Tensor, widths: Widths) -> tuple[Tensor, Tensor]:
    low, fine = y.split([widths.coarse // 4, widths.fine], 1)
    return F.pixel_unshuffle(low, 2), fine


def _refinements(widths: Widths, depths: Sequence[int]) -> nn.ModuleList:
    """Residual blocks for each level.

    Their activations clip. That is the soft threshold of classical denoising, in steps, and it
    bounds what a block can add, so content unlike the training photos cannot blow up.
    """
    clipped = partial(Block, clipped=True)
    kinds: list[Callable[[int], nn.Module]] = [OffsetBlock, clipped, clipped]
    return nn.ModuleList(
        nn.Sequential(*(kind(width) for _ in range(depth)))
        for kind, width, depth in zip(kinds, widths.outputs, depths, strict=True)
    )


# Both repeat the edge. With zeros beyond it, a flat picture's border would be tens of levels off.
class _Down(nn.Conv2d):
    def __init__(self, into: int, out: int, stride: int) -> None:
        super().__init__(into, out, 2 * stride, stride, stride // 2, padding_mode="replicate")


class _Up(nn.ConvTranspose2d):
    def __init__(self, into: int, out: int, stride: int) -> None:
        super().__init__(into, out, 2 * stride, stride, stride + stride // 2)

    def forward(self, x: Tensor, output_size: list[int] | None = None) -> Tensor:
        return super().forward(F.pad(x, [1] * 4, "replicate"))


class Analysis(nn.Module):
    def __init__(self, widths: Widths, depths: Sequence[int]) -> None:
        super().__init__()
        self.widths = widths
        self.down = nn.ModuleList(map(_Down, widths.inputs, widths.outputs, _STRIDES))
        self.blocks = _refinements(widths, depths)
        self.coarse_gain, self.fine_gain = Gain(widths.coarse, 0.0), Gain(widths.fine, 0.0)

    def forward(self, image: Tensor, lmbda: Tensor) -> Tensor:
        x = self.blocks[0](self.down[0]((image - _PIXEL_MEAN) * _steps_per_unit(lmbda)))
        low, fine = self.blocks[1](self.down[1](x)).split(
            [self.widths.inputs[2], self.widths.fine], 1
        )
        coarse = self.blocks[2](self.down[2](low))
        return pack(coarse * self.coarse_gain(lmbda), fine * self.fine_gain(lmbda))


class Synthesis(nn.Module):
    def __init__(self, widths: Widths, depths: Sequence[int]) -> None:
        super().__init__()
        self.widths = widths
        self.coarse_gain, self.fine_gain = Gain(widths.coarse, 0.0), Gain(widths.fine, 0.0)
        self.blocks = _refinements(widths, depths)
        self.up = nn.ModuleList(map(_Up, widths.outputs, widths.inputs, _STRIDES))

    def forward(self, y_hat: Tensor, lmbda: Tensor) -> Tensor:
        coarse, fine = unpack(y_hat, self.widths)
        low = self.up[2](self.blocks[2](coarse * self.coarse_gain(lmbda)))
        x = torch.cat([low, fine * self.fine_gain(lmbda)], 1)
        for index in (1, 0):
            x = self.up[index](self.blocks[index](x))
        return x / _steps_per_unit(lmbda) + _PIXEL_MEAN


class Start(NamedTuple):
    """For the coarse and then the fine channels, at the middle lambda."""

    log_gains: Tensor
    log_spreads: Tensor  # The standard deviations of y.


@torch.no_grad()
def start_from_data(g_a: Analysis, syntheses: Sequence[Synthesis], images: Tensor) -> Start:
    """Set each level to its input's principal components, so that step one is a working codec."""
    x, scale = (images - _PIXEL_MEAN) * _PIXEL_GAIN, torch.ones(3)
    levels = []
    for index, (into, out) in enumerate(zip(g_a.widths.inputs, g_a.widths.outputs, strict=True)):
        stride = _STRIDES[index]
        patches = F.pixel_unshuffle(x[:, :into], stride)
        rows = patches.transpose(0, 1).flatten(1).double()
        variances, vectors = torch.linalg.eigh(rows @ rows.T / rows.shape[1])
        # A level wider than its input starts with spare channels.
        variances = F.pad(variances.flip(0), (0, out - len(rows))).float().clamp_min(1e-4)
        basis = F.pad(vectors.flip(1).T, (0, 0, 0, out - len(rows))).float()
        x = F.conv2d(patches, basis[:, :, None, None])
        # The strongest components are damped a little, to keep the blocks' inputs in range.
        damping = 2 * (variances / 0.05).clamp_min(1) ** -0.1
        kernel = F.pad(basis.view(out, into, stride, stride), [stride // 2] * 4)
        factor = damping.view(-1, 1, 1, 1) / scale[:into].view(1, -1, 1, 1)
        for layer, weight in (
            (g_a.down[index], kernel * factor),
            *((g.up[index], kernel / factor) for g in syntheses),
        ):
            layer.get_parameter("weight").copy_(weight)
            layer.get_parameter("bias").zero_()
        scale = damping
        levels.append(torch.stack([(2 / damping).log(), (2 * variances.sqrt()).log()]))
    coarse, fine = levels[2], levels[1][:, g_a.widths.inputs[2] :]
    for transform, sign in ((g_a, 1), *((g_s, -1) for g_s in syntheses)):
        transform.get_parameter("coarse_gain.offset").copy_(sign * coarse[0].view(1, -1, 1, 1))
        transform.get_parameter("fine_gain.offset").copy_(sign * fine[0].view(1, -1, 1, 1))
    return Start(*torch.cat([coarse, fine], 1))
