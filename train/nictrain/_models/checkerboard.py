"""The two colours of a checkerboard, each as a tensor of its own. None is every position."""

import torch
import torch.nn.functional as F
from torch import Tensor


def take(x: Tensor, colour: int | None) -> Tensor:
    """(B, C, H, W) to (B, 2C, H / 2, W / 2)."""
    if colour is None:
        return x
    return torch.cat([x[:, :, 0::2, colour::2], x[:, :, 1::2, 1 - colour :: 2]], 1)


def spread(x: Tensor, colour: int | None) -> Tensor:
    """The reverse of `take`, with zeros on the other colour."""
    if colour is None:
        return x
    upper, lower = x.chunk(2, 1)
    blank = torch.zeros_like(upper)
    corners = [blank, upper, lower, blank] if colour else [upper, blank, blank, lower]
    return F.pixel_shuffle(torch.stack(corners, 2).flatten(1, 2), 2)
