"""From each of Pillow's modes to 8-bit gray or RGB, with or without alpha."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from .._errors import NicError, notify
from . import png_colour

Rectangle = tuple[int, int, int, int]
_BITS_PER_SAMPLE, _PHOTOMETRIC = 258, 262  # TIFF tags.


class Conversion:
    """`strip(box)` gives a part of the image as uint8, with `channels` values a pixel."""

    def __init__(self, image: Image.Image) -> None:
        self._image = image
        packing = _packing(image)
        self._keyed = png_colour.key_mask(image, packing)
        image.load()
        self.profile: bytes | None = image.info.get("icc_profile") or None
        self._convert: Callable[[Image.Image], Any]
        if image.mode.startswith("I") or image.mode == "F":
            gray, alpha, self._convert = True, False, _deep_gray(image)
        elif image.mode in ("CMYK", "LAB"):
            gray, alpha, self._convert = False, False, _to_srgb(image.mode, self.profile)
            self.profile = None
        else:
            if _is_deep(image, packing):
                notify("the image has more than 8 bits a sample, and is scaled to 8")
            gray = image.mode in ("1", "L", "LA", "La") or packing == "LA;16B"
            gray = gray or (_has_gray_palette(image) and _space(self.profile) != b"RGB ")
            alpha = image.has_transparency_data and self._keyed is None
            mode = ("L" if gray else "RGB") + "A" * alpha
            self._convert = lambda part: _in_mode(part, mode)
        if self.profile and _space(self.profile) not in (b"RGB ", b"GRAY"):
            notify("the ICC profile is not one for gray or RGB, and is dropped")
            self.profile = None
        self.profile = self.profile or png_colour.profile(image, gray)
        self.channels = (1 if gray else 3) + (alpha or self._keyed is not None)

    def strip(self, box: Rectangle) -> np.ndarray:
        part = self._image.crop(box)
        if self._keyed is None:
            return np.asarray(self._convert(part))
        part.info.pop("transparency", None)
        opaque = ~self._keyed[box[1] : box[3]]
        return np.dstack([np.asarray(self._convert(part)), opaque * np.uint8(255)])


def _space(profile: bytes | None) -> bytes:
    return (profile or b"")[16:20]


def _packing(image: Image.Image) -> Any:
    """How the file stores its samples. Pillow forgets this once the pixels are loaded."""
    tiles = getattr(image, "tile", None)
    return tiles[0][3] if tiles else None


def _is_deep(image: Image.Image, packing: Any) -> bool:
    if image.format == "PPM" and isinstance(packing, tuple):
        return isinstance(packing[-1], int) and packing[-1] > 255
    if image.format == "TIFF":
        return bool(np.max(getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE, 1)) > 8)
    return ";16B" in str(packing) or image.info.get("bit_depth", 8) > 8


def _has_gray_palette(image: Image.Image) -> bool:
    if image.mode not in ("P", "PA"):
        return False
    palette = np.array(image.getpalette("RGB") or [], np.uint8).reshape(-1, 3)
    used = np.array(image.histogram()[: len(palette)]) > 0
    return bool((palette[used] == palette[used, :1]).all())


def _in_mode(part: Image.Image, mode: str) -> Image.Image:
    if part.mode in ("P", "PA", "RGBa"):
        part = part.convert("RGBA")
    return part if part.mode == mode else part.convert(mode)


def holding_range(values: np.ndarray, usual_high: float) -> tuple[float, float]:
    """From 0 to the usual high, widened to hold every value so that none is clipped."""
    if not np.isfinite(values).all():
        raise NicError("the image holds NaN or infinite values; replace them first")
    return min(0.0, float(values.min())), max(usual_high, float(values.max()))


def notify_scaled(low: float, high: float) -> None:
    notify(f"the image has more than 8 bits a sample, and {low:g}..{high:g} is scaled to 0..255")


def _deep_gray(image: Image.Image) -> Callable[[Image.Image], np.ndarray]:
    low, high = 0.0, 1.0 if image.mode == "F" else 65535.0
    tags = getattr(image, "tag_v2", {})
    if tags.get(_BITS_PER_SAMPLE) == (12,):
        high = 4095.0
    if not image.mode.startswith("I;16"):
        values = np.asarray(image)
        # Pillow's own conversions to I and F keep the range of 8 bits.
        if image.format is None and values.max() <= 255 and (image.mode == "I" or values.max() > 2):
            high = 255.0
        low, high = holding_range(values, high)
    notify_scaled(low, high)
    if tags.get(_PHOTOMETRIC) == 0:  # White is zero, and Pillow inverts only up to 8 bits.
        low, high = high, low
    scale = 255 / (high - low)
    return lambda part: np.rint((np.asarray(part, np.float64) - low) * scale).astype(np.uint8)


def _to_srgb(mode: str, profile: bytes | None) -> Callable[[Image.Image], Image.Image]:
    if mode == "CMYK" and profile:
        from PIL import ImageCms

        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            return ImageCms.buildTransform(
                source, ImageCms.createProfile("sRGB"), mode, "RGB"
            ).apply
        except (OSError, ImageCms.PyCMSError):
            notify("the CMYK profile is damaged, so colours are converted without it")
    return lambda part: part.convert("RGB")
