"""EXIF, XMP, resolution and text: from an image to a file's blocks, and back."""

import re
import struct
from collections.abc import Mapping
from typing import Any

from PIL import ExifTags, Image

from .._errors import notify

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[0-9]""")
# A TIFF's EXIF is its own directory. These tags lay out its pixels, or are kept elsewhere.
_TIFF_LAYOUT = {*range(254, 267), 273, *range(277, 282), 284, *range(317, 342), 347, 700, 34675}
# Text chunks that are another copy of the EXIF or XMP, which the caller may have cleaned.
_KEPT_ELSEWHERE = ("xml:com.adobe.xmp", "raw profile type", "exif:")
_RESOLUTION = struct.Struct("<2f")


def exif_of(image: Image.Image) -> Image.Exif:
    try:
        return image.getexif()
    except Exception:  # Pillow raises many kinds here. A viewer would show the picture anyway.
        notify("the EXIF data is damaged, and is ignored")
        return Image.Exif()


def of(image: Image.Image, exif: Image.Exif, turned: bool) -> dict[str, bytes]:
    """All but the colour space. If the pixels were turned upright, the orientation is taken out."""
    xmp = as_bytes(image.info.get("xmp") or b"")
    dpi = image.info.get("dpi")
    sideways = turned and exif.get(ExifTags.Base.Orientation) in (5, 6, 7, 8)
    texts = dict(getattr(image, "text", None) or {})
    if comment := image.info.get("comment"):
        texts.setdefault("comment", as_bytes(comment).decode(errors="replace"))
    found = {
        "exif": _exif(exif, turned),
        "xmp": _XMP_ORIENTATION.sub(rb"\g<1>1", xmp) if turned else xmp,
        "resolution": pack_resolution(dpi[::-1] if dpi and sideways else dpi) or b"",
        "text": b"".join(
            text.replace("\0", "").encode(errors="replace") + b"\0"
            for entry in texts.items()
            if not entry[0].lower().startswith(_KEPT_ELSEWHERE)
            for text in entry
        ),
    }
    return {name: content for name, content in found.items() if content}


def as_bytes(value: str | bytes | Image.Exif) -> bytes:
    if isinstance(value, Image.Exif):
        return value.tobytes() if value else b""
    return value.encode() if isinstance(value, str) else bytes(value)


def _exif(exif: Image.Exif, turned: bool) -> bytes:
    kept = Image.Exif()
    try:
        for tag, value in exif.items():
            if tag in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
                value = dict(exif.get_ifd(tag))
                if ExifTags.IFD.Interop in value:
                    value[ExifTags.IFD.Interop] = exif.get_ifd(ExifTags.IFD.Interop)
            if tag not in _TIFF_LAYOUT and not (turned and tag == ExifTags.Base.Orientation):
                kept[tag] = value
        return as_bytes(kept)
    except Exception:  # As above.
        notify("the EXIF data is damaged, and is not kept")
        return b""


def pack_resolution(dpi: Any) -> bytes | None:
    """None unless it is two sensible numbers. Pillow gives 1 where a TIFF has none."""
    try:
        across, down = map(float, dpi)
    except (TypeError, ValueError):
        return None
    return _RESOLUTION.pack(across, down) if 1 < across < 5e7 and 1 < down < 5e7 else None


def resolution_in(metadata: Mapping[str, bytes]) -> tuple[float, ...] | None:
    content = metadata.get("resolution", b"")
    dpi = _RESOLUTION.unpack(content) if len(content) == _RESOLUTION.size else None
    return tuple(round(dots, 4) for dots in dpi) if dpi and pack_resolution(dpi) else None


def texts_in(metadata: Mapping[str, bytes]) -> dict[str, str]:
    parts = metadata.get("text", b"").decode(errors="replace").split("\0")
    return dict(zip(parts[0:-1:2], parts[1::2], strict=False))


def for_pillow(metadata: Mapping[str, bytes]) -> dict[str, Any]:
    """Under Pillow's names, but for the texts."""
    names = {"icc": "icc_profile", "exif": "exif", "xmp": "xmp"}
    info: dict[str, Any] = {new: metadata[old] for old, new in names.items() if old in metadata}
    return info | {"dpi": dpi} if (dpi := resolution_in(metadata)) else info
