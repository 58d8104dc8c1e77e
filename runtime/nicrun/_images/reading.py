"""Read whatever image people have into a Picture that looks as it does in a good viewer."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from PIL import ExifTags, Image

from .._errors import NicError, notify, reason
from .._limits import MAX_PIXELS, check_size
from . import metadata, opening, tiff
from .colour import Conversion
from .declared import source_of
from .deep import Deep
from .picture import Picture

Source = str | os.PathLike[str] | Image.Image | np.ndarray

_STRIP_PIXELS = 1 << 20


def load(
    source: Source, max_pixels: int = MAX_PIXELS, keep_metadata: bool = False, turn: bool = True
) -> Picture:
    """Without `turn`, a PIL image's pixels are taken as they lie, whatever its EXIF says."""
    if isinstance(source, np.ndarray):
        return Picture.of_array(source, max_pixels)
    if isinstance(source, Image.Image):
        with _refusing(), source_of(source) as file:
            # A TIFF that nobody has loaded yet is still its file, which Pillow might read wrongly.
            if (
                file
                and source.format == "TIFF"
                and getattr(source, "tile", None)
                and not source.tell()
            ):
                image, deep = opening.open_image(file, max_pixels)
                if deep:
                    return _convert(image, file, deep, max_pixels, keep_metadata, True, source)
            return _convert(source, file, None, max_pixels, keep_metadata, turn)
    if not isinstance(source, str | os.PathLike):
        raise NicError(
            f"expected a path, a PIL image or a uint8 array, not {type(source).__name__}"
        )
    try:
        with Path(source).open("rb") as opened:
            return read(opened, max_pixels, keep_metadata)
    except (OSError, ValueError) as error:
        raise NicError(f"cannot read {source}: {reason(error)}") from None


def read(file: IO[bytes], max_pixels: int, keep_metadata: bool = False) -> Picture:
    if not file.seekable():
        file = io.BytesIO(file.read())
    with _refusing():
        image, deep = opening.open_image(file, max_pixels)
        return _convert(image, file, deep, max_pixels, keep_metadata, True)


def is_image(path: Path) -> bool:
    """By its content. One that is only named as an image counts too, so that its fault is told."""
    suffix = path.suffix.lower()
    kind = Image.registered_extensions().get(suffix)
    if suffix in (".heic", ".heif", ".jxl") or (
        kind in Image.OPEN and kind not in opening.NOT_PICTURES
    ):
        return True
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            head = file.read(18)
            if head.startswith(tiff.SIGNATURES) or opening.plugin_for(head):
                return True
            return (head.startswith(b"BM") and not any(head[15:])) or bool(opening.by_pillow(file))
    except Exception:  # As below.
        return False


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (NicError, Warning, MemoryError):
        raise
    except Exception as error:  # Pillow's plugins raise nearly every kind on a damaged file.
        raise NicError(f"the image cannot be read: {reason(error)}") from None


def _convert(
    image: Image.Image,
    file: IO[bytes] | None,
    deep: Deep | None,
    max_pixels: int,
    keep_metadata: bool,
    turn: bool,
    described: Image.Image | None = None,
) -> Picture:
    """The metadata is that of `described`, if the caller has an image that it may have edited."""
    check_size(image.width, image.height, max_pixels)
    if getattr(image, "is_animated", False):
        which = "first" if image.tell() == 0 else "current"
        notify(f"the image has several frames or pages, and only the {which} is coded")
    conversion = Conversion(image, file, deep)
    height, width = deep.samples.shape[:2] if deep else (image.height, image.width)
    pixels = np.empty((height, width, conversion.channels), np.uint8)
    # In strips, so that no conversion holds a second copy of a large picture.
    rows = max(1, _STRIP_PIXELS // width)
    for top in range(0, height, rows):
        pixels[top : top + rows] = conversion.rows(top, min(top + rows, height))

    # Only now: a PNG's may follow its pixels, and Pillow turns a TIFF as it loads it.
    exif = metadata.exif_of(described or image)
    kept = metadata.of(described or image, exif, turn) if keep_metadata else {}
    if conversion.profile:
        kept["icc"] = conversion.profile
    orientation = exif.get(ExifTags.Base.Orientation) if turn else None
    return Picture.of_array(_upright(pixels, orientation), max_pixels, kept)


def _upright(pixels: np.ndarray, orientation: object) -> np.ndarray:
    """A view, turned as an EXIF orientation says."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels
