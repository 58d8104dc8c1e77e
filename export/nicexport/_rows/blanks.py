"""Constant maps whose size follows the picture's. A program has sizes only from its inputs."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from .moves import EVERY_OTHER, from_corners
from .program import Node, Op, derived, window
from .values import as_map

Inputs = Mapping[Node, Sequence[int]]  # With their shapes.


def blank(shape: Sequence[int], inputs: Inputs) -> Node | None:
    """Zeros. None unless each side is a power of two times an input's."""
    if len(shape) != 4 or shape[0] != 1 or 0 in shape or shape[2] * shape[3] == 1:
        return None
    for x, own in inputs.items():
        down, across = np.log2(np.divide(shape[2:], own[2:]))
        if not x.is_point and down.is_integer() and across.is_integer():
            zeros = as_map(torch.zeros(shape[1], 1, 1))
            return derived(Op.ADD, _resized(x, int(down), int(across)), zeros)
    return None


def pattern(x: Tensor, inputs: Inputs) -> Node | None:
    """A constant that is flat, or repeats in cells of 2x2 as a checkerboard's mask does."""
    x = x.reshape(1, -1, *x.shape[-2:])
    for period in (1, 2):
        rows, columns = (side // period for side in x.shape[2:])
        cell = x[:, :, :period, :period]
        zeros = blank((1, 1, rows, columns), inputs)
        if zeros and torch.equal(x, cell.repeat(1, 1, rows, columns)):
            places = cell.flatten(2).unsqueeze(3).split(1, 2)
            corners = [derived(Op.ADD, zeros, as_map(place)) for place in places]
            return from_corners(corners) if period == 2 else corners[0]
    return None


def _resized(x: Node, down: int, across: int) -> Node:
    """One channel of zeros, with each side doubled that many times."""
    x = derived(Op.CLIP, window(x, channels=range(1)), bounds=(0, 0))
    doublings = max(down, across, 0)
    for _ in range(doublings):
        x = from_corners([x] * 4)
    for _ in range(doublings - down):
        x = window(x, down=EVERY_OTHER)
    for _ in range(doublings - across):
        x = window(x, across=EVERY_OTHER)
    return x
