"""Made-up pictures for tracing, which differ enough to send data-dependent code another way."""

import torch
import torch.nn.functional as F
from torch import Tensor


def picture(channels: int, height: int, width: int, seed: int) -> Tensor:
    """(1, channels, height, width) in whole levels of 0...1, with detail at every scale."""
    random = torch.Generator().manual_seed(seed)
    image = torch.full((1, channels, height, width), (0.5, 0.2, 0.8)[seed % 3])
    for side in (1, 2, 4, 8, 16, 32):
        noise = torch.randn(1, channels, height // side + 1, width // side + 1, generator=random)
        image += 0.02 * (1 + seed % 4) * side**0.4 * F.interpolate(noise, (height, width))
    return (255 * image.clamp(0, 1)).round() / 255
