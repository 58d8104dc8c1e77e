"""A TIFF's pages. Pillow reads some wrongly or not at all: deep, signed, float, or by planes."""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
from PIL import Image

from .._errors import NicError
from .._limits import LEAST_FRAME_PIXELS, check_frames
from .deep import Deep

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _GRAY, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_COLOURS = {_WHITE_IS_ZERO: 1, _GRAY: 1, _RGB: 3, _PALETTE: 1, _CMYK: 4}
_PREMULTIPLIED, _ALPHA = 1, 2
_UNCOMPRESSED, _JPEG, _UNSIGNED, _SEPARATE = 1, 7, 1, 2
_XMP, _IPTC, _DNG = 700, 33723, 50706
_SENSORS, _NO_PAGE = (32803, 34892), 0b101
RAW = "this is a camera's raw file, which must be developed first; export it as a 16-bit TIFF"


def pages(
    file: IO[bytes], max_pixels: int, by_pillow: Callable[[], Image.Image | None]
) -> Iterator[tuple[Image.Image, Deep | None]]:
    """With Deep samples, the image holds only what is said of them."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file, name="image.tif") as tiff:
        listed: list[Any] = list(islice(tiff.pages, max(max_pixels // LEAST_FRAME_PIXELS, 8) + 8))
        everything = list[tuple[int | None, Any]](enumerate(listed))
        everything += [(None, child) for page in listed for child in page.pages or ()]
        if any(_DNG in page.tags or page.photometric in _SENSORS for _, page in everything):
            raise NicError(RAW)
        # A preview, a smaller level of a pyramid and a mask are no pages.
        whole = [(index, page) for index, page in everything if not page.subfiletype & _NO_PAGE]
        chosen, image = whole or everything[:1], None
        sizes = [[(page.imagewidth, page.imagelength)] * (1 + _spares(page)) for _, page in chosen]
        check_frames([size for each in sizes for size in each], max_pixels)

        def as_pillow_reads(index: int | None) -> Image.Image | None:
            nonlocal image
            if index is not None and (image := image or by_pillow()):
                with suppress(SyntaxError):  # It does not know this page's layout.
                    image.seek(index)
                    return image
            return None

        for index, page in chosen:
            yield from _read(page, file, max_pixels, partial(as_pillow_reads, index))


def _spares(page: Any) -> int:
    """How many channels are neither colour nor alpha. Each becomes a gray page."""
    extra = tuple(page.extrasamples)
    has_alpha = (extra[:1] or (_ALPHA,))[0] in (_PREMULTIPLIED, _ALPHA)
    return int(max(page.samplesperpixel - _COLOURS.get(page.photometric, 3) - has_alpha, 0))


def _read(
    page: Any, file: IO[bytes], max_pixels: int, by_pillow: Callable[[], Image.Image | None]
) -> list[tuple[Image.Image, Deep | None]]:
    bits = int(np.max(page.bitspersample))
    planar = page.planarconfig == _SEPARATE and page.samplesperpixel > 1
    plain = page.sampleformat == _UNSIGNED and not (planar and page.compression == _UNCOMPRESSED)
    plain &= not _spares(page)
    small = page.imagewidth * page.imagelength <= (Image.MAX_IMAGE_PIXELS or max_pixels)
    if plain and bits <= 8 and small and not planar and (image := by_pillow()):
        return [(image, None)]
    try:
        return _described(page, file, _samples(page), bits)
    except _NoCodecError as error:
        # Pillow's own libtiff has the usual compressions, and these layouts survive it.
        gray = page.samplesperpixel == 1
        lone = gray and bits == 32 and page.parent.byteorder == "<"
        whole = plain and bits <= (16 if gray else 8) and (not planar or page.samplesperpixel > 2)
        if ((lone and page.sampleformat != _UNSIGNED) or whole) and (image := by_pillow()):
            return [(image, None)]
        raise NicError(
            f"this TIFF needs the [formats] extra ({error}): pip install imagecodecs"
        ) from None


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
) -> list[tuple[Image.Image, Deep | None]]:
    colours, extra = _COLOURS.get(page.photometric, 3), tuple(page.extrasamples)
    signed = samples.dtype.kind == "i"
    full = 1.0 if samples.dtype.kind == "f" else float(2 ** (bits - signed) - 1)
    if colours == 1 and bits > 16 and samples.dtype.kind != "f":
        full = 65535.0  # Such data is counts, which hardly ever fill their type.
    own = samples.shape[2] - _spares(page)
    spares = [Deep(samples[..., at, None], 1, full) for at in range(own, samples.shape[2])]
    samples = samples[..., :own]
    if page.photometric == _PALETTE:
        table = page.colormap.T * (257 if page.colormap.max() < 256 else 1)
        alpha = samples[..., 1:] * (65535 / full)
        samples, colours, full = (
            np.dstack([table[samples[..., 0]], alpha.astype(np.uint16)]),
            3,
            65535.0,
        )
        if not (samples % 257).any():
            samples, full = samples // 257, 255.0
    deep = Deep(
        samples, colours, full, page.photometric == _WHITE_IS_ZERO, extra[:1] == (_PREMULTIPLIED,)
    )
    image = Image.new("CMYK" if colours == 4 else "L", (1, 1))
    image.info |= {"icc_profile": page.iccprofile, "xmp": page.tags.valueof(_XMP)}
    if _IPTC in page.tags:
        file.seek(page.tags[_IPTC].valueoffset)
        image.info["photoshop"] = {0x404: file.read(page.tags[_IPTC].valuebytecount)}
    unit = {2: 1, 3: 2.54}.get(page.resolutionunit)
    if unit and "XResolution" in page.tags:
        image.info["dpi"] = tuple(unit * dots for dots in page.resolution)
    file.seek(0)
    try:
        image.getexif().load_from_fp(file)
        image.getexif()[274] = int(page.tags.valueof(274, 1))
    except (SyntaxError, OSError, ValueError, struct.error):  # Pillow reads few BigTIFFs this way.
        image = image.copy()
        image.getexif()[274] = int(page.tags.valueof(274, 1))
    upright = Image.new("L", (1, 1))
    upright.getexif()[274] = image.getexif().get(274, 1)
    return [(image, deep), *((upright, spare) for spare in spares)]
