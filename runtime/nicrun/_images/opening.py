"""Open an image file by its content, under our limit on pixels and without touching Pillow's."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import IO

from PIL import Image

from .._about import MAGIC
from .._errors import NicError, notify
from .._limits import LEAST_FRAME_PIXELS, check_frames, check_size
from . import bmp, jpeg, segments, tiff
from .deep import Deep

_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
_RAW_STARTS = (b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM")
# Pillow knows these, but they are programs, or data that it cannot turn into pixels.
NOT_PICTURES = ("NIC", "EPS", "MPEG", "HDF5", "BUFR", "GRIB", "WMF")


def plugin_for(head: bytes) -> str | None:
    if head[4:8] == b"ftyp" and head[8:12] in _HEIF_BRANDS:
        return "HEIC"
    return "JPEG XL" if head.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")) else None


def load_plugin(kind: str) -> None:
    try:
        if kind == "HEIC":
            import_module("pillow_heif").register_heif_opener()
        else:
            import_module("pillow_jxl")
    except ImportError:
        package = "pillow-heif" if kind == "HEIC" else "pillow-jxl-plugin"
        raise NicError(f"{kind} needs a Pillow plugin: pip install {package}") from None


def _formats() -> Iterator[str]:
    """The usual ones first, as importing all of Pillow's plugins takes as long as a decode."""
    Image.preinit()
    usual = list(Image.ID)
    yield from usual
    Image.init()
    yield from (name for name in list(Image.ID) if name not in usual)


def by_pillow(file: IO[bytes]) -> Image.Image | None:
    """As `Image.open`, less its limit, which is one global for the whole process."""
    file.seek(0)
    head = file.read(16)
    for name in _formats():
        factory, accepts = Image.OPEN[name]
        with suppress(SyntaxError, IndexError, TypeError, struct.error):  # How a plugin says no.
            verdict = name not in NOT_PICTURES and (not accepts or accepts(head))
            if verdict and not isinstance(verdict, str):
                file.seek(0)
                return factory(file, "")
    return None


def is_raw(head: bytes) -> bool:
    """Of those that are no TIFFs, or that say so at once."""
    return head.startswith(_RAW_STARTS) or head[8:11] == b"CR\2" or head[4:12] == b"ftypcrx "


def frames(file: IO[bytes], max_pixels: int) -> Iterator[tuple[Image.Image, Deep | None]]:
    """With Deep samples, the image holds only what is said of them."""
    file.seek(0)
    head = file.read(16)
    if not head:
        raise NicError("the file is empty")
    if head.startswith(MAGIC):
        raise NicError("this is a nic file already; did you mean to decode it?")
    if head.startswith((b"%!PS", b"\xc5\xd0\xd3\xc6")):
        raise NicError("this is PostScript, which is a program; convert it to PNG first")
    if is_raw(head):
        raise NicError(tiff.RAW)
    if head.startswith(tiff.SIGNATURES):
        yield from tiff.pages(file, max_pixels, lambda: by_pillow(file))
        return
    found = bmp.read(file, max_pixels) if head.startswith(b"BM") else None
    if isinstance(found, tuple):
        yield found
        return
    image = by_pillow(found or file)
    if image is None and (plugin := plugin_for(head)):
        load_plugin(plugin)
        image = by_pillow(file)
    if image is None:
        raise NicError("this is not an image that Pillow can read, or it is damaged")
    check_size(image.width, image.height, max_pixels)
    yield from frames_of(
        _with_its_end(image, file) if image.format == "JPEG" else image, file, max_pixels
    )


def frames_of(
    image: Image.Image, file: IO[bytes] | None, max_pixels: int
) -> Iterator[tuple[Image.Image, None]]:
    """The one that it is at, and then the others."""
    first, count = image.tell(), getattr(image, "n_frames", 1)
    if image.format in ("JPEG", "MPO") and file:
        others = [by_pillow(io.BytesIO(data)) for data in segments.Jpeg(image, file).pages]
        check_frames([page.size for page in (image, *others) if page], max_pixels)
        yield from ((page, None) for page in (image, *others) if page)
        return
    if image.format == "PSD":  # Those are its layers.
        count = 1
    check_frames([image.size] * min(count, max_pixels // LEAST_FRAME_PIXELS + 2), max_pixels)
    yield image, None
    for index in range(count) if count > 1 else ():
        if index != first:
            image.seek(index)
            yield image, None


def _with_its_end(image: Image.Image, file: IO[bytes]) -> Image.Image:
    try:
        image.load()
    except OSError:
        ended, padded = map(by_pillow, jpeg.endings(file) or (file, file))
        if not ended or not padded or ended.tobytes() != padded.tobytes():
            raise
        notify("the JPEG lacks its end marker, but all of its pixels are there")
        return ended
    return image
