"""Whether an output that exists is of this input, or another picture has taken its name."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from .._codec.api import Codec
from .._codec.decoding import View
from .._errors import NicError
from .._images import reading

_SIDE, _MOST_ERROR = 16, 6  # Of the thumbnails that are compared, and their mean gap in levels.


def are_alike(codec: Codec, nic: Path, other: Path, view: View, frame: int) -> bool:
    """`other` is the source of `nic`, or that view of it."""
    with warnings.catch_warnings(action="ignore"):
        try:
            file = codec._album(nic, partial=True).frame(frame)
            if other.suffix.lower() == ".npy":
                ours = np.asarray(codec._pixels(file, None, view)[0])
                return bool(np.load(other, mmap_mode="r").shape == ours.shape)
            theirs = reading.load(other, codec._max_pixels)
            if view.of(file.header)[0].shape != theirs.colour.shape[:2]:
                return False
            if view[:2] == View()[:2] and min(theirs.colour.shape[:2]) >= 16 * 4 * _SIDE:
                view = View(16)
            ours = np.asarray(codec._pixels(file, None, view._replace(deep=False))[0])
        except (NicError, ValueError):
            return False
    pixels = theirs.colour if theirs.alpha is None else np.dstack([theirs.colour, theirs.alpha])
    return bool(np.abs(_thumbnail(ours) - _thumbnail(pixels)).mean() <= _MOST_ERROR)


def _thumbnail(pixels: np.ndarray) -> np.ndarray:
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
    size = min(image.width // 4 + 1, _SIDE), min(image.height // 4 + 1, _SIDE)
    return np.asarray(
        image.convert("RGBA").convert("RGBa").resize(size, Image.Resampling.BOX), int
    )[..., :3]
