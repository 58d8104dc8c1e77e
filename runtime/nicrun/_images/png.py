"""What a PNG holds that Pillow leaves out or does not apply: low bytes, key and colour space."""

import struct
from typing import IO, Any

import numpy as np
from PIL import Image

from . import icc
from .spaces import SRGB_POINTS, Space, srgb

# Pillow keeps each sample's high byte. Read in these ways, it gives the low one.
_LOW_BYTES = {"RGB;16B": "RGB;16L", "RGBA;16B": "RGBA;16L", "LA;16B": "RGBA"}


def deep_samples(image: Image.Image, packing: Any) -> np.ndarray | None:
    """uint16 (H, W, C), for 16-bit colour or alpha that has not been loaded yet."""
    if (
        image.format != "PNG"
        or not isinstance(packing, str)
        or packing not in _LOW_BYTES
        or image.tell()
    ):
        return None
    from PIL.PngImagePlugin import PngImageFile

    assert isinstance(image, PngImageFile) and image.fp
    image.fp.seek(0)
    again = PngImageFile(image.fp)
    again.tile = [tile._replace(args=_LOW_BYTES[packing]) for tile in again.tile]
    low = np.asarray(again)
    if packing == "LA;16B":
        return low.view(">u2")
    samples = np.asarray(image).astype(np.uint16)
    samples <<= 8
    samples |= low
    return samples


def key_mask(image: Image.Image, packing: Any, deep: np.ndarray | None) -> np.ndarray | None:
    """Where the colour key makes an image transparent, compared at the file's own bit depth."""
    key = image.info.get("transparency")
    if key is None or image.mode not in ("L", "RGB", "I", "I;16"):
        return None
    if packing in ("L;2", "L;4") and key < (levels := 1 << int(packing[-1])):
        key *= 255 // (levels - 1)
    matches = (np.asarray(image) if deep is None else deep) == key
    return np.asarray(matches.all(-1) if image.mode == "RGB" else matches)


def numbered_space(file: IO[bytes]) -> Space | None:
    """The cICP chunk, which outranks all others."""
    file.seek(8)
    while True:
        size, name = struct.unpack(">I4s", file.read(8))
        if name == b"cICP":
            primaries, transfer, _, full_range = file.read(4).ljust(4, b"\1")
            return Space.of_numbers(primaries, transfer, narrow=not full_range)
        if name == b"IDAT":
            return None
        file.seek(size + 4, 1)


def described_space(image: Image.Image) -> Space | None:
    """The gAMA and cHRM chunks. Either may come alone."""
    gamma, points = image.info.get("gamma"), np.array(image.info.get("chromaticity", ()))
    if "srgb" in image.info or (gamma is None and not points.size):
        return None
    usual = not isinstance(gamma, float) or not 0.01 < gamma < 100 or abs(gamma * 2.2 - 1) < 0.02
    sound = points.shape == (8,) and points[1::2].min() > 0
    curve = srgb if usual or gamma is None else icc.power(1 / gamma)
    return Space.of_points(points.tolist() if sound else SRGB_POINTS, [curve])
