"""Read whatever image people have into a Picture that looks as it does in a good viewer."""

import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Protocol

import numpy as np
from PIL import ExifTags, Image

from .._errors import NicError, reason
from .._limits import MAX_PIXELS, check_frames, check_size
from . import attachments, choices, choosing, colour, declared, metadata, opening, tiff
from .choices import Keep
from .deep import Deep
from .picture import Picture
from .spaces import Space


class _Array(Protocol):
    def __array__(self) -> np.ndarray: ...


Source = str | os.PathLike[str] | bytes | bytearray | IO[bytes] | Image.Image | _Array
Orientation = Callable[[Image.Image], object]
_ANIMATED = ("GIF", "PNG", "WEBP", "AVIF")


def _as_tagged(image: Image.Image) -> object:
    return metadata.exif_of(image).get(ExifTags.Base.Orientation)


def load(source: Source, max_pixels: int = MAX_PIXELS, keep_metadata: Keep = False) -> Picture:
    if isinstance(source, Image.Image):
        is_at_its_start = source.tell() == 0 or bool(source.info.get("primary"))
        return of_image(source, max_pixels, keep_metadata, is_at_its_start)
    if isinstance(source, str | os.PathLike):
        try:
            with Path(source).open("rb") as opened:
                return read(opened, max_pixels, keep_metadata)
        except (OSError, ValueError) as error:
            raise NicError(f"cannot read {source}: {reason(error)}") from None
    if isinstance(source, bytes | bytearray):
        return read(io.BytesIO(source), max_pixels, keep_metadata)
    if hasattr(source, "read"):
        with _refusing():
            return read(io.BytesIO(source.read()), max_pixels, keep_metadata)
    if not any(hasattr(source, name) for name in ("__array__", "__array_interface__")):
        kinds = "a path, an image file or its bytes, a PIL image or an array"
        raise NicError(f"expected {kinds}, not {type(source).__name__}")
    with _refusing():
        return Picture.of_array(np.asarray(source), max_pixels)


def of_image(
    image: Image.Image,
    max_pixels: int,
    keep_metadata: Keep,
    every_frame: bool,
    orientation: Orientation = _as_tagged,
) -> Picture:
    with _refusing(), declared.source_of(image) as file:
        # One that nobody has loaded yet is still its file, which Pillow may read wrongly.
        is_its_file = file is not None and image._im is None
        frames: Iterator[tuple[Image.Image, Deep | None]]
        if file and is_its_file and image.format == "TIFF" and not image.tell():
            frames = tiff.pages(file, max_pixels, lambda: image)
        else:
            frames = opening.frames_of(image, file, max_pixels)
        reader = _Reader(file, is_its_file, max_pixels, keep_metadata, orientation)
        at = image.tell()
        picture = reader.album(frames if every_frame else islice(frames, 1), image)
        if image.tell() != at:
            image.seek(at)
        return picture


def read(file: IO[bytes], max_pixels: int, keep_metadata: Keep = False) -> Picture:
    if not file.seekable():
        file = io.BytesIO(file.read())
    with _refusing():
        reader = _Reader(file, True, max_pixels, keep_metadata, _as_tagged)
        return reader.album(opening.frames(file, max_pixels), None)


def is_image(path: Path) -> bool:
    """By its content. One that is only named as an image counts too, so that its fault is told."""
    suffix = path.suffix.lower()
    kind = suffix and Image.registered_extensions().get(suffix)
    if suffix in (".heic", ".heif", ".jxl") or (
        kind in Image.OPEN and kind not in opening.NOT_PICTURES
    ):
        return True
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            head = file.read(18)
            if head.startswith(tiff.SIGNATURES) or opening.plugin_for(head) or opening.is_raw(head):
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


class _Reader:
    def __init__(
        self,
        file: IO[bytes] | None,
        is_unedited: bool,
        max_pixels: int,
        keep: Keep,
        orientation: Orientation,
    ) -> None:
        self._file, self._unedited = file, file if is_unedited else None
        self._max_pixels, self._keep, self._orientation = (
            max_pixels,
            choices.groups(keep),
            orientation,
        )
        self._space: Space | None = None

    def album(
        self, frames: Iterable[tuple[Image.Image, Deep | None]], given: Image.Image | None
    ) -> Picture:
        """The metadata is that of `given`, if the caller has an image that it may have edited."""
        pictures: list[Picture] = []
        for image, deep in frames:
            if pictures and image.format == "HEIF":  # The others' sizes were checked at the start.
                sizes = (picture.colour.shape[1::-1] for picture in pictures)
                check_frames([image.size, *sizes], self._max_pixels)
            pictures.append(self._frame(image, deep, given, not pictures))
        first, *later = pictures
        return replace(first, later=tuple(later))

    def _frame(
        self, image: Image.Image, deep: Deep | None, given: Image.Image | None, is_first: bool
    ) -> Picture:
        check_size(image.width, image.height, self._max_pixels)
        is_animated = getattr(image, "n_frames", 1) > 1 and (
            image.format in _ANIMATED or "duration" in image.info
        )
        if is_first or not is_animated:
            with declared.keeping_its_place(self._file):
                is_inks = image.mode in colour.INKS
                self._space = None if is_inks else declared.space_of(image, self._file)
                parts = attachments.of(image, self._file if is_first else None, self._orientation)
        picture = colour.picture_of(image, self._unedited, deep, self._space)

        # Only now: a PNG's may follow its pixels, and Pillow turns a TIFF as it loads it.
        described = given if given and is_first and deep else image
        orientation = self._orientation(described)
        picture = picture.turned(orientation)
        if is_animated:
            shown_for = round(image.info.get("duration", 0))
            picture = replace(picture, milliseconds=shown_for, plays=_plays(image))
        if is_animated and not is_first:
            return picture
        return choosing.kept_with(picture, metadata.of(described, orientation) | parts, self._keep)


def _plays(image: Image.Image) -> int:
    loops = image.info.get("loop")
    if image.format == "GIF":  # It counts those after the first.
        return 1 if loops is None else loops and loops + 1
    return int(loops or 0)
