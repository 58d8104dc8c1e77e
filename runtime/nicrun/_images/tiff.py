"""The TIFFs that Pillow reads wrongly or not at all: deep, signed, float, or plane by plane."""

import struct
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from PIL import Image

from .._errors import NicError, notify
from .._limits import check_size
from .deep import Deep

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _GRAY, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_COLOURS = {_WHITE_IS_ZERO: 1, _GRAY: 1, _RGB: 3, _PALETTE: 1, _CMYK: 4}
_PREMULTIPLIED, _ALPHA = 1, 2
_UNCOMPRESSED, _JPEG, _UNSIGNED, _SEPARATE = 1, 7, 1, 2
_XMP = 700


def read(
    file: IO[bytes], max_pixels: int, by_pillow: Callable[[], Image.Image | None]
) -> tuple[Image.Image, Deep | None]:
    """The first page. With Deep samples, the image holds only what is said of them."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file, name="image.tif") as tiff:
        page = tiff.pages.first
        check_size(page.imagewidth, page.imagelength, max_pixels)
        bits = int(np.max(page.bitspersample))
        planar = page.planarconfig == _SEPARATE and page.samplesperpixel > 1
        plain = page.sampleformat == _UNSIGNED and not (
            planar and page.compression == _UNCOMPRESSED
        )
        small = page.imagewidth * page.imagelength <= (Image.MAX_IMAGE_PIXELS or max_pixels)
        if plain and bits <= 8 and small and not planar and (image := by_pillow()):
            return image, None
        try:
            samples = _samples(page)
        except _NoCodecError as error:
            # Pillow's own libtiff has the usual compressions, and these layouts survive it.
            lone = page.samplesperpixel == 1 and bits == 32 and tiff.byteorder == "<"
            whole = plain and bits <= 16 and (not planar or page.samplesperpixel > 2)
            if ((lone and page.sampleformat != _UNSIGNED) or whole) and (image := by_pillow()):
                return image, None
            raise NicError(
                f"this TIFF needs the [formats] extra ({error}): pip install imagecodecs"
            ) from None
        if len(tiff.pages) > 1:
            notify("the image has several frames or pages, and only the first is coded")
        return _described(page, file, samples, bits)


class _NoCodecError(Exception):
    pass


def _samples(page: Any) -> np.ndarray:
    """(H, W, C)."""
    photometric = (
        _RGB if (page.photometric, page.compression) == (_YCBCR, _JPEG) else page.photometric
    )
    if not 0 <= page.samplesperpixel - _COLOURS.get(photometric, 99) <= 4 or page.imagedepth > 1:
        raise NicError("this TIFF is neither gray, RGB nor CMYK; convert it to one of those first")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise NicError("this TIFF's samples are no real numbers")
    end = page.parent.filehandle.size
    if any(
        at + size > end for at, size in zip(page.dataoffsets, page.databytecounts, strict=False)
    ):
        raise NicError("the image cannot be read: the file is truncated")
    try:
        samples = page.asarray(maxworkers=1)
    except (ValueError, NotImplementedError, ImportError) as error:
        if "imagecodecs" in str(error) or isinstance(error, ImportError):
            raise _NoCodecError(str(error).partition(" requires")[0].strip("<>")) from None
        raise
    if "S" in page.axes:
        samples = np.moveaxis(samples, page.axes.index("S"), -1)
    return samples.reshape(page.imagelength, page.imagewidth, -1)


def _described(
    page: Any, file: IO[bytes], samples: np.ndarray, bits: int
) -> tuple[Image.Image, Deep | None]:
    colours, extra = _COLOURS.get(page.photometric, 3), tuple(page.extrasamples)
    signed = samples.dtype.kind == "i"
    full = 1.0 if samples.dtype.kind == "f" else float(2 ** (bits - signed) - 1)
    if colours == 1 and bits > 16 and samples.dtype.kind != "f":
        full = 65535.0  # Such data is counts, which hardly ever fill their type.
    has_alpha = samples.shape[2] > colours and (extra[:1] or (_ALPHA,))[0] in (
        _PREMULTIPLIED,
        _ALPHA,
    )
    if samples.shape[2] > colours + has_alpha:
        notify("the TIFF has channels that are neither colour nor alpha, and they are left out")
    samples = samples[..., : colours + has_alpha]
    if page.photometric == _PALETTE:
        table = page.colormap.T * (257 if page.colormap.max() < 256 else 1)
        alpha = samples[..., 1:] * (65535 / full)
        samples, colours, full = (
            np.dstack([table[samples[..., 0]], alpha.astype(np.uint16)]),
            3,
            65535.0,
        )
    deep = Deep(
        samples, colours, full, page.photometric == _WHITE_IS_ZERO, extra[:1] == (_PREMULTIPLIED,)
    )
    image = Image.new("CMYK" if colours == 4 else "L", (1, 1))
    image.info |= {"icc_profile": page.iccprofile, "xmp": page.tags.valueof(_XMP)}
    unit = {2: 1, 3: 2.54}.get(page.resolutionunit)
    if unit and "XResolution" in page.tags:
        image.info["dpi"] = tuple(unit * dots for dots in page.resolution)
    file.seek(0)
    try:
        image.getexif().load_from_fp(file)
    except (SyntaxError, OSError, ValueError, struct.error):  # Pillow reads few BigTIFFs this way.
        image = image.copy()
        image.getexif()[274] = int(page.tags.valueof(274, 1))
    return image, deep
