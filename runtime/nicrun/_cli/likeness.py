"""Whether an output that exists is of this input, or another picture has taken its name."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from .._codec.api import Codec
from .._codec.decoding import View
from .._errors import NicError
from .._images import reading

_ERROR, _SHARE_OF_CONTRAST = 4, 0.2  # What two coarse copies of one picture may differ by.
_LARGE = 1 << 20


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
            layers = [theirs.colour] if theirs.alpha is None else [theirs.colour, theirs.alpha]
            pixels, view = np.dstack(layers), view._replace(deep=False)
            # An output has its input's time, and then a sketch may do.
            is_dated = nic.stat().st_mtime_ns == other.stat().st_mtime_ns
            is_large = view == View() and theirs.pixel_count > _LARGE
            if is_dated and is_large and _match(codec._pixels(file, None, View(16))[0], pixels, 16):
                return True
            return _match(codec._pixels(file, None, view)[0], pixels, 1)
        except (NicError, ValueError):
            return False


def _match(ours: memoryview, theirs: np.ndarray, scale: int) -> bool:
    a, b = _coarse(np.asarray(ours), 4), _coarse(theirs, 4 * scale)
    return bool(np.sqrt(np.mean((a - b) ** 2)) <= _ERROR + _SHARE_OF_CONTRAST * b.std())


def _coarse(pixels: np.ndarray, factor: int) -> np.ndarray:
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
    shown = image.convert("RGBA").convert("RGBa") if "A" in image.mode else image.convert("RGB")
    return np.asarray(shown.reduce(factor), np.float32)[..., :3]
