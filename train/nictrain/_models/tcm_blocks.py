"""The blocks of TCM (Liu, Sun and Katto, 2023), with the authors' parameter names."""

import math
from collections import OrderedDict

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.densities import lower_bound
from .swin import SwinBlock


def conv(into: int, out: int, kernel: int = 3, stride: int = 1) -> nn.Conv2d:
    return nn.Conv2d(into, out, kernel, stride, kernel // 2)


def subpixel(into: int, out: int, kernel: int = 3, factor: int = 2) -> nn.Sequential:
    return nn.Sequential(conv(into, out * factor**2, kernel), nn.PixelShuffle(factor))


class GDN(nn.Module):
    """x / sqrt(beta + gamma x²), or times it. A stored p means max(p, bound)² - pedestal."""

    PEDESTAL = 2.0**-36
    BETA_BOUND, GAMMA_BOUND = math.sqrt(1e-6 + PEDESTAL), math.sqrt(PEDESTAL)

    def __init__(self, channels: int, inverse: bool = False) -> None:
        super().__init__()
        self.inverse = inverse
        self.beta = nn.Parameter(torch.ones(channels))
        self.gamma = nn.Parameter((0.1 * torch.eye(channels) + self.PEDESTAL).sqrt())

    def forward(self, x: Tensor) -> Tensor:
        beta = lower_bound(self.beta, self.BETA_BOUND) ** 2 - self.PEDESTAL
        gamma = lower_bound(self.gamma, self.GAMMA_BOUND) ** 2 - self.PEDESTAL
        with torch.autocast(x.device.type, enabled=False):  # In FP16, x² overflows from 256.
            x = x.to(gamma.dtype)
            norm = F.conv2d(x * x, gamma[:, :, None, None], beta).sqrt()
        return x * norm if self.inverse else x / norm


class Down(nn.Module):
    def __init__(self, into: int, out: int) -> None:
        super().__init__()
        self.conv1, self.conv2, self.gdn = conv(into, out, stride=2), conv(out, out), GDN(out)
        self.skip = conv(into, out, 1, stride=2)

    def forward(self, x: Tensor) -> Tensor:
        return self.gdn(self.conv2(F.leaky_relu(self.conv1(x)))) + self.skip(x)


class Up(nn.Module):
    def __init__(self, into: int, out: int, kernel: int = 3) -> None:
        super().__init__()
        self.subpel_conv, self.upsample = subpixel(into, out, kernel), subpixel(into, out, kernel)
        self.conv, self.igdn = conv(out, out), GDN(out, inverse=True)

    def forward(self, x: Tensor) -> Tensor:
        return self.igdn(self.conv(F.leaky_relu(self.subpel_conv(x)))) + self.upsample(x)


class Mixed(nn.Module):
    """Half the channels go through convolutions, and half through window attention."""

    def __init__(self, channels: int, head_size: int, window: int, shifted: bool) -> None:
        super().__init__()
        self.half_width = half = channels // 2
        self.conv1_1, self.conv1_2 = conv(channels, channels, 1), conv(channels, channels, 1)
        self.conv_block = nn.Sequential(
            OrderedDict(
                conv1=conv(half, half),
                act1=nn.LeakyReLU(),
                conv2=conv(half, half),
                act2=nn.LeakyReLU(),
            )
        )
        self.trans_block = SwinBlock(half, math.gcd(head_size, half), window, shifted)

    def forward(self, x: Tensor) -> Tensor:
        local, wide = self.conv1_1(x).split([self.half_width] * 2, 1)
        local = self.conv_block(local) + 2 * local
        wide = self.trans_block(wide.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        return x + self.conv1_2(torch.cat([local, wide], 1))


def mixed_pair(channels: int, head_size: int, window: int, shift: bool = True) -> list[Mixed]:
    return [Mixed(channels, head_size, window, shifted) for shifted in (False, shift)]


class _Unit(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        half = channels // 2
        self.conv = nn.Sequential(
            conv(channels, half, 1), nn.ReLU(), conv(half, half), nn.ReLU(), conv(half, channels, 1)
        )

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.conv(x) + x)


class SliceAttention(nn.Module):
    def __init__(self, channels: int, width: int, units: int, shift: bool) -> None:
        super().__init__()
        self.in_conv, self.out_conv = conv(channels, width, 1), conv(width, channels, 1)
        self.conv_a = nn.Sequential(*(_Unit(width) for _ in range(units)))
        self.conv_b = nn.Sequential(*(_Unit(width) for _ in range(units)), conv(width, width, 1))
        self.non_local_block = nn.Sequential(
            OrderedDict(
                (f"block_{number}", SwinBlock(width, math.gcd(16, width), 8, number == 2))
                for number in range(1, 2 + shift)
            )
        )

    def forward(self, x: Tensor) -> Tensor:
        x = self.in_conv(x)
        wide = self.non_local_block(x.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        return self.out_conv(x + self.conv_a(x) * torch.sigmoid(self.conv_b(wide)))
