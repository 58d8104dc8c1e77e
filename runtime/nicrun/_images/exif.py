"""EXIF as it came. A maker note has offsets into it, so it is edited in place."""

import struct
from collections.abc import Collection
from contextlib import suppress

from PIL import ExifTags, Image

from .._errors import notify

START = b"Exif\0\0"
# A TIFF's EXIF is its own directory. These tags lay out its pixels, or are kept elsewhere.
_TIFF_LAYOUT = {
    *range(254, 267),
    273,
    *range(277, 282),
    284,
    *range(317, 342),
    347,
    700,
    33723,
    34675,
}
_ORIENTATION = ExifTags.Base.Orientation
_PAIRS = (256, 257), (282, 283), (0xA002, 0xA003), (0xA20E, 0xA20F)  # Across, and down.


def of(image: Image.Image, exif: Image.Exif, orientation: object) -> bytes:
    """For pixels that were turned so. It is written anew only if the caller has edited it."""
    raw = image.info.get("exif")
    raw = START + raw.removeprefix(START) if isinstance(raw, bytes) and raw else b""
    try:
        edited = rewritten(exif)
        raw = raw if raw and rewritten(parsed(raw)) == edited else edited
    except Exception:  # Pillow raises many kinds here.
        if not raw:
            notify("the EXIF data is damaged, and is not kept")
    return upright(raw, orientation)


def parsed(raw: bytes) -> Image.Exif:
    (exif := Image.Exif()).load(raw)
    return exif


def rewritten(exif: Image.Exif, wanted: Collection[int] | None = None) -> bytes:
    """With only the tags that are wanted, and no orientation."""
    kept = Image.Exif()
    for tag, value in exif.items():
        if tag in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            value = dict(exif.get_ifd(tag))
            if ExifTags.IFD.Interop in value:
                value[ExifTags.IFD.Interop] = exif.get_ifd(ExifTags.IFD.Interop)
        if wanted is not None and tag == ExifTags.IFD.Exif:
            if chosen := {inner: x for inner, x in value.items() if inner in wanted}:
                kept[tag] = chosen
        elif tag not in _TIFF_LAYOUT and tag != _ORIENTATION and (wanted is None or tag in wanted):
            kept[tag] = value
    return kept.tobytes() if kept else b""


class _Directory:
    def __init__(self, data: bytearray, pointer: int) -> None:
        self._data, self._order = data, "<" if data.startswith(b"II") else ">"
        self._start = self.number("I", pointer)
        self.end = self._start + 2 + 12 * self.number("H", self._start)
        self.number("I", self.end)
        self.entries = {self.number("H", at): at for at in range(self._start + 2, self.end, 12)}

    def number(self, kind: str, at: int) -> int:
        return int(struct.unpack_from(self._order + kind, self._data, at)[0])

    def swap_sides(self) -> None:
        for pair in _PAIRS:
            if self.entries.keys() >= set(pair):
                a, b = (slice(self.entries[tag] + 2, self.entries[tag] + 12) for tag in pair)
                self._data[a], self._data[b] = self._data[b], self._data[a]

    def remove(self, tag: int) -> None:
        at = self.entries[tag]
        self._data[at : self.end + 4] = self._data[at + 12 : self.end + 4] + bytes(12)
        struct.pack_into(
            self._order + "H", self._data, self._start, (self.end - self._start) // 12 - 1
        )


def upright(raw: bytes, orientation: object, untagged: bool = False) -> bytes:
    """What turning makes untrue is the orientation, the sides' order, and the thumbnail.

    `untagged` also removes an orientation that says "upright".
    """
    data = bytearray(raw.removeprefix(START))
    with suppress(struct.error):
        first = _Directory(data, 4)
        if orientation in (5, 6, 7, 8):
            first.swap_sides()
        if orientation in range(2, 9):
            data[first.end : first.end + 4] = bytes(4)
        inner = first.entries.get(ExifTags.IFD.Exif)
        with suppress(struct.error):
            if inner and orientation in (5, 6, 7, 8):
                _Directory(data, inner + 8).swap_sides()
        if (at := first.entries.get(_ORIENTATION)) and (untagged or first.number("H", at + 8) != 1):
            first.remove(_ORIENTATION)
    return START + data if data else b""
