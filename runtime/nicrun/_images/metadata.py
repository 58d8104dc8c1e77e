"""EXIF, XMP, IPTC, resolution and text: from an image to a file's blocks, and back."""

import re
import struct
from collections.abc import Mapping
from typing import Any

from PIL import Image

from .._errors import notify
from . import exif, iptc

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[0-9]""")
# Text chunks that are another copy of the EXIF or XMP, which the caller may have cleaned.
_KEPT_ELSEWHERE = ("xml:com.adobe.xmp", "raw profile type", "exif:")
_RESOLUTION = struct.Struct("<2f")


def exif_of(image: Image.Image) -> Image.Exif:
    try:
        return image.getexif()
    except Exception:  # Pillow raises many kinds here. A viewer would show the picture anyway.
        notify("the EXIF data is damaged, and is ignored")
        return Image.Exif()


def of(image: Image.Image, orientation: object) -> dict[str, bytes]:
    """All but the colour space, for pixels that were turned so."""
    tags, dpi = exif_of(image), image.info.get("dpi")
    if image.format in ("JPEG", "MPO") and not image.info.get("jfif_unit") and 282 not in tags:
        dpi = None  # Pillow makes one up.
    texts = dict(getattr(image, "text", None) or {})
    if comment := image.info.get("comment"):
        texts.setdefault("comment", as_bytes(comment).decode(errors="replace"))
    found = {
        "exif": exif.of(image, tags, orientation),
        "xmp": upright_xmp(as_bytes(image.info.get("xmp") or b"")),
        "iptc": iptc.of(image),
        "resolution": pack_resolution(dpi[::-1] if dpi and orientation in (5, 6, 7, 8) else dpi),
        "text": pack_texts(
            {k: v for k, v in texts.items() if not k.lower().startswith(_KEPT_ELSEWHERE)}
        ),
    }
    return {name: content for name, content in found.items() if content}


def upright_xmp(xmp: bytes) -> bytes:
    return _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)


def pack_texts(texts: Mapping[str, str]) -> bytes:
    parts = (text for entry in texts.items() for text in entry)
    return b"".join(text.replace("\0", "").encode(errors="replace") + b"\0" for text in parts)


def as_bytes(value: str | bytes | Image.Exif) -> bytes:
    if isinstance(value, Image.Exif):
        return value.tobytes() if value else b""
    return value.encode() if isinstance(value, str) else bytes(value)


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
