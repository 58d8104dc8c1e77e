"""Open an image file by its content, under our limit on pixels and without touching Pillow's."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import IO

from PIL import Image

from .._about import MAGIC
from .._errors import NicError, notify
from .._limits import check_size
from . import bmp, jpeg, tiff
from .deep import Deep

_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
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


def open_image(file: IO[bytes], max_pixels: int) -> tuple[Image.Image, Deep | None]:
    """With Deep samples, the image holds only what is said of them."""
    file.seek(0)
    head = file.read(16)
    if not head:
        raise NicError("the file is empty")
    if head.startswith(MAGIC):
        raise NicError("this is a nic file already; did you mean to decode it?")
    if head.startswith((b"%!PS", b"\xc5\xd0\xd3\xc6")):
        raise NicError("this is PostScript, which is a program; convert it to PNG first")
    if head.startswith(tiff.SIGNATURES):
        return tiff.read(file, max_pixels, lambda: by_pillow(file))
    if head.startswith(b"BM") and (found := bmp.read(file, max_pixels)):
        image = found if isinstance(found, Image.Image) else by_pillow(found)
    else:
        image = by_pillow(file)
    if image is None and (plugin := plugin_for(head)):
        load_plugin(plugin)
        image = by_pillow(file)
    if image is None:
        raise NicError("this is not an image that Pillow can read, or it is damaged")
    check_size(image.width, image.height, max_pixels)
    return _with_its_end(image, file) if image.format == "JPEG" else image, None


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
