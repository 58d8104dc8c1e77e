"""Find what a file says of its colours, in the places where Pillow does not look."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from PIL import ExifTags, Image

from .._errors import notify
from .._limits import MAX_METADATA_BYTES
from . import bmp, boxes, icc, png
from .spaces import ADOBE_POINTS, Space

_GIF_PROFILE = b"\x21\xff\x0bICCRGBG1012"


@contextmanager
def source_of(image: Image.Image) -> Iterator[IO[bytes] | None]:
    """The image's file, if it can still be had. Pillow lets go of it once the pixels are loaded."""
    file, name = getattr(image, "fp", None), getattr(image, "filename", "")
    if file and _is_open(file):
        with keeping_its_place(file):
            yield file
    elif name and Path(name).is_file():
        with Path(name).open("rb") as file:
            yield file
    else:
        yield None


@contextmanager
def keeping_its_place(file: IO[bytes] | None) -> Iterator[None]:
    at = file.tell() if file and _is_open(file) else None
    try:
        yield
    finally:
        if file and at is not None and _is_open(file):
            file.seek(at)


def _is_open(file: IO[bytes]) -> bool:
    """Pillow takes anything that can read, seek and tell, and closes the files that it opened."""
    return not getattr(file, "closed", False)


def space_of(image: Image.Image, file: IO[bytes] | None) -> Space | None:
    """None is sRGB, or not declared."""
    profile, numbered = image.info.get("icc_profile") or None, None
    with suppress(struct.error, IndexError, OSError):  # The pixels' reader refuses a damaged file.
        if file and image.format == "PNG" and (numbered := png.numbered_space(file)):
            return numbered
        if file and image.format in ("AVIF", "HEIF", "JPEG2000"):
            found, numbered = boxes.colour_of(file)
            profile = profile or found
        if file and image.format == "BMP":
            found, numbered = bmp.colour_of(file)
            profile = profile or found
        if file and image.format == "GIF":
            profile = profile or _of_gif(file)
    if profile and icc.space_of(profile) not in (b"RGB ", b"GRAY"):
        notify("the ICC profile is not one for gray or RGB, and is dropped")
    elif profile:
        return Space.of_profile(profile)
    return numbered or png.described_space(image) or _of_camera(image)


def _of_gif(file: IO[bytes]) -> bytes | None:
    file.seek(0)
    _, found, rest = file.read(MAX_METADATA_BYTES).partition(_GIF_PROFILE)
    profile, at = bytearray(), 0
    while found and rest[at]:
        profile += rest[at + 1 : at + 1 + rest[at]]
        at += 1 + rest[at]
    return bytes(profile) or None


def _of_camera(image: Image.Image) -> Space | None:
    """Cameras mark Adobe RGB in their EXIF alone."""
    with suppress(Exception):  # Pillow raises many kinds on damaged EXIF, which is told of later.
        if (
            image.format in ("JPEG", "MPO", None)  # A resized copy has no format.
            and image.getexif().get_ifd(ExifTags.IFD.Interop).get(1) == "R03"
        ):
            return Space.of_points(ADOBE_POINTS, [icc.power(563 / 256)])
    return None
