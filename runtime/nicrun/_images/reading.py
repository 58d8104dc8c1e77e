"""Read whatever image people have into a Picture that looks as it does in a good viewer."""

import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from .._about import MAGIC
from .._errors import NicError, notify, reason
from .._limits import check_size
from . import colour, tiff
from .metadata import exif_of, extras
from .picture import Picture

Source = str | os.PathLike[str] | Image.Image | np.ndarray

_STRIP_PIXELS = 1 << 20
_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
_PILLOW_LIMIT = threading.Lock()


def load(source: Source, max_pixels: int, keep_metadata: bool = False) -> Picture:
    if isinstance(source, np.ndarray):
        return Picture.of_array(source, max_pixels)
    if isinstance(source, Image.Image):
        with _refusing():
            return _convert(source, max_pixels, keep_metadata)
    if not isinstance(source, str | os.PathLike):
        raise NicError(
            f"expected a path, a PIL image or a uint8 array, not {type(source).__name__}"
        )
    try:
        with Path(source).open("rb") as file:
            return read(file, max_pixels, keep_metadata)
    except (OSError, ValueError) as error:
        raise NicError(f"cannot read {source}: {reason(error)}") from None


def read(file: IO[bytes], max_pixels: int, keep_metadata: bool = False) -> Picture:
    if not file.seekable():
        file = io.BytesIO(file.read())
    with _refusing(), _our_limit(max_pixels), _open(file, max_pixels) as image:
        return _convert(image, max_pixels, keep_metadata)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (NicError, Warning):
        raise
    except Exception as error:  # Pillow's plugins raise nearly every kind on a damaged file.
        raise NicError(f"the image cannot be read: {reason(error)}") from None


@contextmanager
def _our_limit(max_pixels: int) -> Iterator[None]:
    """Pillow's limit is one global. It is raised to ours only while a file is being read."""
    with _PILLOW_LIMIT:
        theirs, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, max(max_pixels, 1 << 28)
        try:
            yield
        except Image.DecompressionBombError:
            raise NicError(
                f"the picture is over the limit of {max_pixels:,} pixels; "
                "raise it with --max-pixels (in Python, max_pixels=)"
            ) from None
        finally:
            Image.MAX_IMAGE_PIXELS = theirs


def _open(file: IO[bytes], max_pixels: int) -> Image.Image:
    head = file.read(16)
    if not head:
        raise NicError("the file is empty")
    if head.startswith(MAGIC):
        raise NicError("this is a nic file already; did you mean to decode it?")
    if head.startswith((b"%!PS", b"\xc5\xd0\xd3\xc6")):
        raise NicError("this is PostScript, which is a program; convert it to PNG first")
    with suppress(UnidentifiedImageError):
        return Image.open(file)
    if head.startswith(tiff.SIGNATURES):
        return tiff.read(file, max_pixels)
    if head[4:8] == b"ftyp" and head[8:12] in _HEIF_BRANDS:
        load_plugin("HEIC")
    elif head.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        load_plugin("JPEG XL")
    try:
        return Image.open(file)
    except UnidentifiedImageError:
        raise NicError("this is not an image that Pillow can read, or it is damaged") from None


def load_plugin(kind: str) -> None:
    try:
        if kind == "HEIC":
            import_module("pillow_heif").register_heif_opener()
        else:
            import_module("pillow_jxl")
    except ImportError:
        package = "pillow-heif" if kind == "HEIC" else "pillow-jxl-plugin"
        raise NicError(f"{kind} needs a Pillow plugin: pip install {package}") from None


def _convert(image: Image.Image, max_pixels: int, keep_metadata: bool) -> Picture:
    check_size(image.width, image.height, max_pixels)
    if getattr(image, "is_animated", False):
        which = "first" if image.tell() == 0 else "current"
        notify(f"the image has several frames or pages, and only the {which} is coded")
    conversion = colour.Conversion(image)
    pixels = np.empty((image.height, image.width, conversion.channels), np.uint8)
    # In strips, so that no conversion holds a second copy of a large picture.
    rows = max(1, _STRIP_PIXELS // image.width)
    for top in range(0, image.height, rows):
        box = 0, top, image.width, min(top + rows, image.height)
        pixels[top : top + rows] = conversion.strip(box).reshape(box[3] - top, image.width, -1)

    exif = exif_of(image)
    metadata = extras(image, exif) if keep_metadata else {}
    if conversion.profile:
        metadata["icc"] = conversion.profile
    upright = _upright(pixels, exif.get(ExifTags.Base.Orientation))
    return Picture.of_array(upright, max_pixels, metadata)


def _upright(pixels: np.ndarray, orientation: object) -> np.ndarray:
    """A view, turned as an EXIF orientation says."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels
