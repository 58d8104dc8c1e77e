"""A transposed convolution as a plain one: each phase of its output takes every stride-th tap."""

from typing import NamedTuple

import numpy as np


class Phases(NamedTuple):
    """Pad the input with zeros, convolve, shuffle the phases into pixels, and crop."""

    pad: int
    kernel: np.ndarray  # (row phase, column phase, output, input, kernel row, kernel column)
    crop: tuple[int, int]


def split(weight: np.ndarray, stride: int, padding: int, output_padding: int) -> Phases | None:
    into, out, size, _ = weight.shape
    # Otherwise the phases have unequal taps, and padding them with zeros costs more than it saves.
    if stride == 1 or size % stride or output_padding > padding:
        return None
    taps = size // stride
    kernel = weight.reshape(into, out, taps, stride, taps, stride)[:, :, ::-1, :, ::-1]
    unneeded = min(taps - 1, (padding - output_padding) // stride)
    before = padding - unneeded * stride
    return Phases(
        taps - 1 - unneeded, kernel.transpose(3, 5, 1, 0, 2, 4), (before, before - output_padding)
    )
