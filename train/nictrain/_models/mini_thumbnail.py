"""The mini model's picture at a sixteenth of its size, and the symbols that code it.

Each 64x64 cell has a mean colour in whole 8-bit levels, which is why flat colour is exact. The rest
is a 4x4 DCT of the cell, less what the means foretell. It includes the mean's own fraction of a
level, which pictures of more than 8 bits need.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .micro_blocks import COLOURS, Gradients, precisely
from .micro_thumbnail import FROM_DIFFERENCES, SIDE, TO_DIFFERENCES, bicubic, dct
from .micro_transforms import THUMBNAIL_GAIN, thumbnail_level
from .nano_blocks import Gain

DETAILS = COLOURS * SIDE**2


def spread(x: Tensor) -> Tensor:
    """(B, 16 C, H, W) to (B, C, 4 H, 4 W), in a way that `gathered` undoes."""
    return F.pixel_shuffle(F.pixel_shuffle(x, 2), 2)


def gathered(x: Tensor) -> Tensor:
    return F.pixel_unshuffle(F.pixel_unshuffle(x, 2), 2)


def basis() -> Tensor:
    """(48, 48): from a gathered cell to its details."""
    places = gathered(torch.arange(float(DETAILS)).view(1, COLOURS, SIDE, SIDE))
    return dct(with_mean=True)[:, places.flatten().long()]


class Thumbnail(nn.Module):
    forward_dct: Tensor
    inverse_dct: Tensor
    flat: Tensor
    to_differences: Tensor
    from_differences: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name, matrix in (
            ("forward_dct", basis()),
            ("inverse_dct", basis().T),
            ("flat", torch.eye(COLOURS).repeat_interleave(SIDE**2, 0)),
            ("to_differences", torch.tensor(TO_DIFFERENCES)),
            ("from_differences", torch.tensor(FROM_DIFFERENCES)),
        ):
            self.register_buffer(name, matrix[..., None, None].contiguous(), persistent=False)
        interpolated = bicubic().view(COLOURS, SIDE**2, -1)
        changes = (interpolated - interpolated.mean(1, keepdim=True)).flatten(0, 1)
        self.foretell = Gradients(DETAILS)
        self.foretell.weight.data.copy_((dct(with_mean=True) @ changes).view(-1, COLOURS, 3, 3))
        self.step = Gain(DETAILS, 0.0)
        self.step.offset.data.fill_(math.log(THUMBNAIL_GAIN / 32))

    def colours(self, thumbnail: Tensor, lmbda: Tensor) -> Tensor:
        """Each cell's mean G, R - G and B - G, in levels from mid-gray, and not yet rounded."""
        with precisely(thumbnail):
            means = F.avg_pool2d(thumbnail, SIDE) / thumbnail_level(lmbda)
            return F.conv2d(means, self.to_differences)

    def details(self, thumbnail: Tensor, colours: Tensor, lmbda: Tensor) -> Tensor:
        """In quantisation steps, given the rounded colours."""
        with precisely(thumbnail):
            means = self._means(colours, lmbda)
            rest = F.conv2d(gathered(thumbnail) - F.conv2d(means, self.flat), self.forward_dct)
            return (rest - self.foretell(means)) / self.step(lmbda)

    def forward(self, colours: Tensor, details: Tensor, lmbda: Tensor) -> Tensor:
        with precisely(colours):
            means = self._means(colours, lmbda)
            rest = F.conv2d(details * self.step(lmbda) + self.foretell(means), self.inverse_dct)
            return spread(rest + F.conv2d(means, self.flat))

    def _means(self, colours: Tensor, lmbda: Tensor) -> Tensor:
        return F.conv2d(colours, self.from_differences) * thumbnail_level(lmbda)
