"""From each of Pillow's modes, or from deeper samples, to 8-bit gray or RGB with any alpha."""

import io
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from PIL import Image

from .._errors import notify
from . import declared, icc, png
from .deep import Deep

_BITS_PER_SAMPLE, _PHOTOMETRIC = 258, 262  # TIFF tags.
_INKS = ("CMYK", "LAB")


class Conversion:
    """`rows(top, bottom)` gives a part of the image as uint8, with `channels` values a pixel."""

    def __init__(self, image: Image.Image, file: IO[bytes] | None, deep: Deep | None) -> None:
        packing, inks = _packing(image), image.mode in _INKS
        self._image, self._space = image, None if inks else declared.space_of(image, file)
        samples = png.deep_samples(image, packing)
        self._keyed = png.key_mask(image, packing, samples)
        image.load()
        if samples is not None:
            deep = Deep(samples, 1 if samples.shape[2] == 2 else 3, 65535)
        self._deep = deep = deep or _deep_gray(image)
        self._convert: Callable[[Image.Image], Image.Image]
        if deep:
            self._range = deep.range()
            gray, alpha = deep.colours == 1, deep.samples.shape[2] > deep.colours
        else:
            if _is_deep(image, packing):
                notify("the image has more than 8 bits a sample, and is scaled to 8")
            in_colour = icc.space_of(self._space.profile if self._space else None) == b"RGB "
            gray = image.mode in ("1", "L", "LA", "La") or (
                _has_gray_palette(image) and not in_colour
            )
            alpha = image.has_transparency_data and self._keyed is None
            mode = ("L" if gray else "RGB") + "A" * alpha
            self._convert = lambda part: _in_mode(part, mode)
        if inks:
            self._convert = _to_srgb(image.mode, image.info.get("icc_profile"))
        self._colours, self._finer = 1 if gray else 3, deep is not None and deep.full != 255
        self.profile = self._space.final_profile(self._finer, gray) if self._space else None
        self.channels = self._colours + (alpha or self._keyed is not None)

    def rows(self, top: int, bottom: int) -> np.ndarray:
        space, values = self._space, None
        if self._deep:
            values = self._deep.rows(top, bottom, *self._range)
        else:
            pixels = np.atleast_3d(np.asarray(self._convert(self._strip(top, bottom))))
            if space and (space.hdr or space.narrow):
                values = pixels / np.float32(255)
        if values is not None:
            if space:
                colour = values[..., : self._colours]
                colour[...] = space.encoded(colour, self._finer)
            pixels = np.rint(255 * values).astype(np.uint8)
        if self._deep and self._deep.colours == 4:
            inks = Image.frombytes("CMYK", pixels.shape[1::-1], pixels[..., :4].tobytes())
            pixels = np.dstack([np.asarray(self._convert(inks)), pixels[..., 4:]])
        if self._keyed is None:
            return pixels
        return np.dstack([pixels, ~self._keyed[top:bottom] * np.uint8(255)])

    def _strip(self, top: int, bottom: int) -> Image.Image:
        """As `crop`, which would apply Pillow's own limit on pixels."""
        width = self._image.width
        part = self._image.resize(
            (width, bottom - top), Image.Resampling.NEAREST, (0, top, width, bottom)
        )
        if self._keyed is not None:
            part.info.pop("transparency", None)
        return part


def _packing(image: Image.Image) -> Any:
    """How the file stores its samples. Pillow forgets this once the pixels are loaded."""
    tiles = getattr(image, "tile", None)
    return tiles[0][3] if tiles else None


def _is_deep(image: Image.Image, packing: Any) -> bool:
    if image.format == "PPM" and isinstance(packing, tuple):
        return isinstance(packing[-1], int) and packing[-1] > 255
    if image.format == "TIFF":
        return bool(np.max(getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE, 1)) > 8)
    return (";16" in str(packing) and image.format != "BMP") or image.info.get("bit_depth", 8) > 8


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


def _deep_gray(image: Image.Image) -> Deep | None:
    if not image.mode.startswith(("I", "F")):
        return None
    values, tags = np.asarray(image), getattr(image, "tag_v2", {})
    full = 1.0 if image.mode == "F" else 4095.0 if tags.get(_BITS_PER_SAMPLE) == (12,) else 65535.0
    # Pillow's own conversions to I and F keep the range of 8 bits.
    converted = image.format is None and image.mode in ("I", "F") and values.max() <= 255
    if converted and (image.mode == "I" or np.median(values) > 1):
        full = 255.0
    # Where white is zero, Pillow inverts only up to 8 bits.
    return Deep(values[..., None], 1, full, inverted=tags.get(_PHOTOMETRIC) == 0)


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
