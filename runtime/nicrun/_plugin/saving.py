"""One of Pillow's images as a .nic file."""

from dataclasses import replace
from functools import partial
from typing import IO, Any

from PIL import ExifTags, Image

from .._codec import api
from .._codec.request import Request
from .._errors import NicError, notify
from .._images import exif, metadata, reading
from .._images.picture import Picture
from .._limits import MAX_PIXELS, check_frames
from . import as_os_error


def save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    with as_os_error():
        _write(file, _picture(image, image.encoderinfo, False), image.encoderinfo)


def save_all(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    options, at, frames = image.encoderinfo, image.tell(), list[Picture]()
    with as_os_error():
        for source in (image, *options.get("append_images", ())):
            if source.tell():
                source.seek(0)
            first = _picture(source, options, True)
            shown_for = first.milliseconds or round(source.info.get("duration", 0))
            frames += replace(first, later=(), milliseconds=shown_for), *first.later
            check_frames([frame.colour.shape[1::-1] for frame in frames], MAX_PIXELS)
        image.seek(at)
        first, *later = _timed(frames, options)
        _write(file, replace(first, later=tuple(later)), options)


def _timed(frames: list[Picture], options: dict[str, Any]) -> list[Picture]:
    given, plays = options.get("duration"), options.get("loop", frames[0].plays)
    if given is not None:
        times = list(given) if isinstance(given, list | tuple) else [given] * len(frames)
        if len(times) < len(frames):
            raise NicError(f"there are {len(frames)} frames, and only {len(times)} durations")
        frames = [replace(f, milliseconds=round(ms)) for f, ms in zip(frames, times, strict=False)]
    if plays is None and any(frame.milliseconds for frame in frames):
        plays = 0
    return [replace(frames[0], plays=plays), *frames[1:]]


def _write(file: IO[bytes], picture: Picture, options: dict[str, Any]) -> None:
    lossless = None if options.get("lossless") is None else bool(options["lossless"])
    # For Pillow's WebP, a quality beside `lossless` only says how hard to try.
    quality = None if lossless else options.get("quality")
    names = options.keys() & {"bpp", "max_bytes", "effort", "tune", "alpha_quality"}
    request = Request(quality, lossless=lossless, **{name: options[name] for name in names})
    file.write(api.shared()._encode(picture, request))


def _picture(image: Image.Image, options: dict[str, Any], every_frame: bool) -> Picture:
    """What the caller gives takes the place of the image's own metadata, even if it is empty."""
    given = metadata.as_bytes(options.get("exif") or b"")
    orientation = partial(_orientation, given)
    keep = options.get("keep_metadata", False)
    picture = reading.of_image(image, MAX_PIXELS, keep, every_frame, orientation)
    kept = picture.metadata
    if "exif" in options and "xmp" not in options and b"GPS" in kept.get("xmp", b""):
        notify("the image's XMP holds a location too, so with exif= it is left out")
        del kept["xmp"]
    if "exif" in options:
        kept["exif"] = exif.upright(given, orientation(image))
    if "xmp" in options:
        kept["xmp"] = metadata.upright_xmp(metadata.as_bytes(options["xmp"] or b""))
    if "icc_profile" in options and image.mode not in ("CMYK", "LAB"):
        kept["icc"] = metadata.as_bytes(options["icc_profile"] or b"")
        picture = replace(picture, deep=picture.deep and replace(picture.deep, profile=kept["icc"]))
    if "dpi" in options:
        kept["resolution"] = metadata.pack_resolution(options["dpi"]) or b""
        if options["dpi"] and not kept["resolution"]:
            raise NicError(f"dpi must be two numbers above 1, not {options['dpi']!r}")
    return picture


def _orientation(given: bytes, image: Image.Image) -> object:
    """The turn that is still to be made.

    A copy keeps the tag even if the caller has turned it. So a copy is turned only if the tag is
    given again, or if its sides are still as the camera recorded them.
    """
    own = metadata.exif_of(image)
    try:
        asked = exif.parsed(given).get(ExifTags.Base.Orientation)
        sides = own.get_ifd(ExifTags.IFD.Exif)
    except Exception:  # Pillow raises many kinds on damaged EXIF.
        asked, sides = None, {}
    orientation = asked or own.get(ExifTags.Base.Orientation)
    width, height = sides.get(0xA002), sides.get(0xA003)
    if image.format or not (orientation in (5, 6, 7, 8) and width and height and width != height):
        return orientation if image.format or asked else None
    if abs(image.width * height / (image.height * width) - 1) < 0.02:
        return orientation
    return asked if (image.width > image.height) == (width > height) else None
