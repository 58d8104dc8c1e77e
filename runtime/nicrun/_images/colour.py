"""From each of Pillow's modes, or from deeper samples, to gray or RGB with any alpha."""

from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

import numpy as np
from PIL import Image

from .._errors import NicError
from . import deep_formats, icc, inks, png
from .deep import STRIP_PIXELS, Deep
from .picture import Picture
from .spaces import Space

_BITS_PER_SAMPLE, _PHOTOMETRIC = 258, 262  # TIFF tags.
INKS = ("CMYK", "LAB")


def picture_of(
    image: Image.Image, file: IO[bytes] | None, deep: Deep | None, space: Space | None
) -> Picture:
    """As its pixels lie, and with no metadata but its colour space."""
    packing = _packing(image)
    deep = deep or deep_formats.samples_of(image, file, packing)
    keyed = png.key_mask(image, packing, deep.samples if deep else None)
    image.load()
    deep = deep or _deep_gray(image)
    if image.mode in INKS:
        return _of_inks(image, deep)
    if not deep or deep.fits_bytes:
        pixels = deep.in_bytes() if deep else _in_bytes(image, space, keyed is None)
        deep = Deep(pixels, 1 if pixels.shape[2] < 3 else 3, 255)
    if keyed is not None:
        alpha = (~keyed * deep.full).astype(deep.samples.dtype)
        deep = replace(deep, samples=np.dstack([deep.samples, alpha]))
    if not deep.fits_bytes or (space and space.hdr):
        return Picture.of_deep(deep, space)
    if space and space.narrow:
        levels = np.rint((np.arange(256) - 16) * (255 / 219)).clip(0, 255).astype(np.uint8)
        deep.samples[..., : deep.colours] = levels[deep.samples[..., : deep.colours]]
    profile = space.own_profile(deep.colours == 1) if space else None
    picture = Picture.of_bytes(deep.samples, {"icc": profile} if profile else {})
    return _with_palette(picture, image) if image.mode == "P" else picture


def _with_palette(picture: Picture, image: Image.Image) -> Picture:
    (swatch := image.resize((1, 1), Image.Resampling.NEAREST)).apply_transparency()
    colours = np.array(swatch.getpalette("RGBA") or [], np.uint8).reshape(-1, 4)
    indices = np.asarray(image)
    if indices.max() >= len(colours):
        return picture
    return replace(picture, palette=colours.tobytes(), indices=indices)


def _of_inks(image: Image.Image, deep: Deep | None) -> Picture:
    convert, alpha = inks.to_srgb(image.mode, image.info.get("icc_profile")), None
    if deep:
        if not deep.fits_bytes:
            raise NicError(
                "CMYK is read with only 8 bits; convert it to 16-bit RGB first", "UNSUPPORTED"
            )
        samples = deep.in_bytes()
        image = Image.frombytes("CMYK", samples.shape[1::-1], samples[..., :4].tobytes())
        alpha = samples[..., 4] if samples.shape[2] > 4 else None
    return Picture(_in_strips(image, 3, convert), alpha, inexact=f"{image.mode} becomes sRGB")


def _in_bytes(image: Image.Image, space: Space | None, with_alpha: bool) -> np.ndarray:
    in_colour = icc.space_of(space.profile if space else None) == b"RGB "
    gray = image.mode in ("1", "L", "LA", "La") or (_has_gray_palette(image) and not in_colour)
    mode = ("L" if gray else "RGB") + "A" * (image.has_transparency_data and with_alpha)

    def convert(part: Image.Image) -> Image.Image:
        if not with_alpha:
            part.info.pop("transparency", None)
        if part.mode in ("P", "PA", "RGBa"):
            part = part.convert("RGBA")
        return part if part.mode == mode else part.convert(mode)

    return _in_strips(image, len(mode), convert)


def _in_strips(
    image: Image.Image, channels: int, convert: Callable[[Image.Image], Image.Image]
) -> np.ndarray:
    """So that no conversion holds a second copy of a large picture."""
    width, height = image.size
    pixels, rows = np.empty((height, width, channels), np.uint8), max(1, STRIP_PIXELS // width)
    for top in range(0, height, rows):
        box = 0, top, width, min(top + rows, height)
        # As `crop`, which would apply Pillow's own limit on pixels.
        part = image.resize((width, box[3] - top), Image.Resampling.NEAREST, box)
        pixels[top : top + rows] = np.atleast_3d(np.asarray(convert(part)))
    return pixels


def _packing(image: Image.Image) -> Any:
    """How the file stores its samples. Pillow forgets this once the pixels are loaded."""
    tiles = getattr(image, "tile", None)
    return tiles[0][3] if tiles else None


def _has_gray_palette(image: Image.Image) -> bool:
    if image.mode not in ("P", "PA"):
        return False
    palette = np.array(image.getpalette("RGB") or [], np.uint8).reshape(-1, 3)
    used = np.array(image.histogram()[: len(palette)]) > 0
    return bool((palette[used] == palette[used, :1]).all())


def _deep_gray(image: Image.Image) -> Deep | None:
    if not image.mode.startswith(("I", "F")):
        return None
    values, tags = np.asarray(image), getattr(image, "tag_v2", {})
    full = 1.0 if image.mode == "F" else 4095.0 if tags.get(_BITS_PER_SAMPLE) == (12,) else 65535.0
    # Pillow's own conversions to I and F keep the range of 8 bits.
    converted = image.format is None and image.mode in ("I", "F") and values.max() <= 255
    if converted and (values.min() >= 0 if image.mode == "I" else np.median(values) > 1):
        full = 255.0
    elif image.mode == "I" and image.format != "TIFF" and 0 <= values.min() <= values.max() <= full:
        values = values.astype(np.uint16)
    # Where white is zero, Pillow inverts only up to 8 bits.
    return Deep(values[..., None], 1, full, inverted=tags.get(_PHOTOMETRIC) == 0)
