"""A light synthesis for any latent: the first stage of AsymLLIC, for someone else's codec."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .graph import RefusalError
from .replay import looked_up

_WIDTHS = {2: 16, 4: 32, 8: 96}  # By stride. It is 128 at any larger one.


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.spatial = nn.Conv2d(width, width, 3, padding=1, groups=width)
        self.expand, self.project = nn.Conv2d(width, 2 * width, 1), nn.Conv2d(2 * width, width, 1)
        self.project.weight.data.zero_()

    def forward(self, x: Tensor) -> Tensor:
        return x + self.project(F.relu(self.expand(x + self.spatial(x))))


def _up(into: int, out: int, factor: int) -> nn.ConvTranspose2d:
    """It starts as bilinear interpolation, of channels mixed so as to keep their size."""
    layer = nn.ConvTranspose2d(into, out, 2 * factor, factor, factor // 2)
    tent = 1 - (torch.arange(2 * factor) + 0.5 - factor).abs() / factor
    mix = nn.init.orthogonal_(torch.empty(into, out))
    layer.weight.data.add_(mix[..., None, None] * tent[:, None] * tent)
    layer.get_parameter("bias").data.zero_()
    return layer


class LightSynthesis(nn.Module):
    """Overlapping steps up to the picture, with blocks between them. Each level has its gains."""

    spread: Tensor

    def __init__(self, channels: int, stride: int, levels: int, colours: int) -> None:
        super().__init__()
        if stride < 2 or stride & (stride - 1):
            raise RefusalError(
                "a light synthesis needs one latent at a stride of 2, 4, 8 or more, and this "
                "model's decoder does not pass through one"
            )
        self.register_buffer("spread", torch.ones(()))
        self.log_gains = nn.Parameter(torch.zeros(levels, channels))
        width = _WIDTHS.get(stride, 128)
        layers: list[nn.Module] = [nn.Conv2d(channels, width, 1)]
        while stride > 1:
            factor = 4 if stride == 4 else 2
            out = _WIDTHS.get(stride // factor, 128) if stride > factor else colours
            layers += [_Block(width) for _ in range(1 + (stride > 4))]
            layers.append(_up(width, out, factor))
            width, stride = out, stride // factor
        layers[-1].get_parameter("weight").data *= 0.05
        self.layers = nn.Sequential(*layers)

    def forward(self, latent: Tensor, lmbda: Tensor) -> Tensor:
        gains = self.log_gains.exp() / self.spread
        if len(self.log_gains) > 1:
            return self.layers(latent * looked_up(gains, lmbda)) + 0.5
        return self.layers(latent * gains.view(1, -1, 1, 1)) + 0.5
