"""The micro model's g_a and g_s: a lapped transform that keeps all of a picture's dimensions.

    x ─ 8x8 / 4 ─┬─ blocks ─ 4x4 / 2 ─ blocks ─┬─ 4x4 / 2 ─ blocks ─┬─ thumbnail, 3 at stride 16
                 │                             │                    └─ coarse,   61 at stride 16
                 │                             └────────────────────── fine,     80 at stride 8
                 └──────────────────────────────────────────────────── finest,   24 at stride 4

The finest part is about what 4:2:0 throws away. In most photos it is all zeros.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .micro_blocks import COLOURS, Block, Down, Up, repeat_edge
from .nano_blocks import level

_STRIDES, _GAINS = (4, 2, 2), (2.0, 1.5, 1.5)
_INPUTS, _OUTPUTS, _REFINED = (COLOURS, 24, 16), (48, 96, 64), (24, 96, 64)
_GRAY, _PIXEL_GAIN = 128 / 255, 4.0
_CORRECTED_FROM = 0.03, 0.07  # The lambdas at which the correction starts, and is whole.
# Channels. The finest are folded to stride 8, beside the fine ones.
COARSE, FINE, FINEST = 61, 80, 96
THUMBNAIL_GAIN = _GAINS[0] * _GAINS[1] * _GAINS[2]


class Parts(NamedTuple):
    thumbnail: Tensor
    coarse: Tensor
    fine: Tensor
    finest: Tensor

    def packed(self) -> Tensor:
        """As one tensor, at stride 8."""
        low = F.pixel_shuffle(torch.cat([self.thumbnail, self.coarse], 1), 2)
        return torch.cat([low, self.fine, self.finest], 1)


def _steps_per_unit(lmbda: Tensor) -> Tensor:
    """Inside the transforms, values are in about the quantisation step, at every lambda."""
    return _PIXEL_GAIN * level(lmbda).exp()


def thumbnail_level(lmbda: Tensor) -> Tensor:
    """What one level of an 8-bit picture comes to in the thumbnail."""
    return _steps_per_unit(lmbda) * (THUMBNAIL_GAIN / 255)


def _refinements(depths: Sequence[int], hidden: Sequence[int], block: type[Block]) -> nn.ModuleList:
    return nn.ModuleList(
        nn.Sequential(*(block(_REFINED[i], hidden[i], offset=i == 0) for _ in range(depths[i])))
        for i in range(3)
    )


class Analysis(nn.Module):
    def __init__(
        self, depths: Sequence[int], hidden: Sequence[int], block: type[Block] = Block
    ) -> None:
        super().__init__()
        self.down = nn.ModuleList(map(Down, _INPUTS, _OUTPUTS, _STRIDES, _GAINS))
        self.blocks = _refinements(depths, hidden, block)

    def forward(self, image: Tensor, lmbda: Tensor) -> Parts:
        return self._through(list(self.blocks), image - _GRAY, lmbda)

    def corrected(self, y: Parts, image: Tensor, lmbda: Tensor, g_s: nn.Module) -> Parts:
        """At high quality, add what the synthesis would miss even with no rounding.

        Trained transforms shrink detail a little, which adds up when a picture is saved again and
        again. Training must not see this step, or it would learn to shrink them through it.
        """
        low, high = _CORRECTED_FROM
        share = ((lmbda / low).log() / math.log(high / low)).clamp(0, 1)
        missed = share * (image - g_s(y.packed(), lmbda))
        return Parts(*map(torch.add, y, self._through([lambda x: x] * 3, missed, lmbda)))

    def _through(
        self, blocks: Sequence[Callable[[Tensor], Tensor]], x: Tensor, lmbda: Tensor
    ) -> Parts:
        x, finest = self.down[0](x * _steps_per_unit(lmbda)).split(_REFINED[0], 1)
        low, fine = blocks[1](self.down[1](blocks[0](x))).split([_INPUTS[2], FINE], 1)
        thumbnail, coarse = blocks[2](self.down[2](low)).split([COLOURS, COARSE], 1)
        return Parts(thumbnail, coarse, fine, F.pixel_unshuffle(finest, 2))


class Synthesis(nn.Module):
    def __init__(
        self, depths: Sequence[int], hidden: Sequence[int], block: type[Block] = Block
    ) -> None:
        super().__init__()
        self.blocks = _refinements(depths, hidden, block)
        self.up = nn.ModuleList(map(Up, _OUTPUTS, _INPUTS, _STRIDES, _GAINS))

    def forward(self, y_hat: Tensor, lmbda: Tensor) -> Tensor:
        low, fine, finest = y_hat.split([_INPUTS[2], FINE, FINEST], 1)
        low = self.up[2](self.blocks[2](F.pixel_unshuffle(low, 2)))
        x = self.blocks[0](self.up[1](self.blocks[1](torch.cat([low, fine], 1))))
        x = self.up[0](torch.cat([x, F.pixel_shuffle(finest, 2)], 1))
        return self.finish(x) * (1 / _steps_per_unit(lmbda)) + _GRAY

    def sketch(self, coarse: Tensor, lmbda: Tensor, scale: int) -> Tensor:
        """The means of the picture's squares, from the first channels at stride 16.

        The blocks add little to those, so this is the linear layers alone, as one convolution.
        """
        count, side = int(coarse.shape[1]), 16 // scale
        x = F.pad(torch.eye(count, _OUTPUTS[2], dtype=lmbda.dtype)[..., None, None], [2] * 4)
        for up, channels in zip(self.up[::-1], _OUTPUTS[::-1], strict=True):
            x = up(F.pad(x, [0, 0, 0, 0, 0, channels - x.shape[1]]))
        responses = F.pixel_unshuffle(F.avg_pool2d(x, scale), side)[..., 1:4, 1:4]
        means = F.conv2d(repeat_edge(coarse, 1), responses.transpose(0, 1).flip(2, 3).contiguous())
        means = F.pixel_shuffle(means, side) if side > 1 else means
        return means * (1 / _steps_per_unit(lmbda)) + _GRAY

    def finish(self, x: Tensor) -> Tensor:
        """The last work on the picture, while it is still in quantisation steps."""
        return x


@torch.no_grad()
def start_from_data(g_a: Analysis, syntheses: Sequence[Synthesis], images: Tensor) -> list[Tensor]:
    """Set each level to its input's principal components, so that step one is a working codec.

    Returns, for the coarse, fine and finest channels, (2, C): the logs of their quantisation
    steps, and of their deviations in those steps, at the middle lambda.
    """
    x, scale, levels = (images - _GRAY) * _PIXEL_GAIN, torch.ones(COLOURS), []
    for index, (into, stride) in enumerate(zip(_INPUTS, _STRIDES, strict=True)):
        patches = F.pixel_unshuffle(x[:, :into], stride)
        basis, variances = _components(patches.transpose(0, 1).flatten(1).double(), stride)
        x = F.conv2d(patches, basis[:, :, None, None])
        # The strongest components are damped a little, to keep the blocks' inputs in range.
        damping = (variances / 0.05).clamp_min(1) ** -0.1
        after = torch.cat([scale[:COLOURS] * _GAINS[index] / stride, 2 * damping])
        factor = after.view(-1, 1, 1, 1) / scale[:into].view(1, -1, 1, 1)
        kernel = F.pad(basis.view(-1, into, stride, stride), [stride // 2] * 4)
        g_a.down[index].get_parameter("weight").copy_(kernel * factor)
        for g_s in syntheses:
            g_s.up[index].get_parameter("weight").copy_(kernel / factor)
        scale = after
        levels.append(torch.stack([damping, 2 * variances.sqrt()]).log())
    return [levels[2], levels[1][:, -FINE:], levels[0][:, -FINEST // 4 :].repeat_interleave(4, 1)]


def _components(rows: Tensor, stride: int) -> tuple[Tensor, Tensor]:
    """An orthonormal basis that starts with each colour's mean, and the variances of the rest."""
    means = torch.eye(COLOURS, len(rows) // stride**2).repeat_interleave(stride**2, 1) / stride
    along = (means.T @ means).double()
    across = torch.eye(len(rows)) - along
    variances, vectors = torch.linalg.eigh(
        across @ (rows @ rows.T / rows.shape[1]) @ across - along
    )
    basis = torch.cat([means, vectors.flip(1).T[:-COLOURS].float()])
    return basis, variances.flip(0)[:-COLOURS].float().clamp_min(1e-4)
