"""What a JPEG holds beside its picture: its segments, further pictures, and a trailer."""

import re
import struct
from collections.abc import Iterator
from typing import IO

from PIL import Image

APP1, APP2, APP13 = 0xE1, 0xE2, 0xED
XMP, ISO_GAIN_MAP = b"http://ns.adobe.com/xap/1.0/\0", b"urn:iso:std:iso:ts:21496:-1\0"
PHOTOSHOP, IPTC_RESOURCE = b"Photoshop 3.0\0", 0x404
_MARKER = re.compile(rb"\xff([^\0\xff\xd0-\xd8])")
_END, _PICTURES, _PREVIEW = 0xD9, 0xB002, 1
# These are kept in another way, or are true only of the file that had them.
_NOT_CARRIED = (
    b"JFIF",
    b"JFXX",
    b"Exif\0",
    XMP,
    b"ICC_PROFILE",
    b"MPF\0",
    b"Adobe",
    b"JP",
    ISO_GAIN_MAP,
)
_SIGNS_OF_A_GAIN_MAP = re.compile(rb"(?i)hdr-?gain-?map|" + ISO_GAIN_MAP)


def segment(kind: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, kind, 2 + len(content)) + content


def walk(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Each segment's kind, start and end, as far as the end of the picture."""
    at = 2
    while match := _MARKER.search(data, at):
        kind, at = match[1][0], match.end()
        at += 0 if kind == _END else int.from_bytes(data[at : at + 2])
        yield kind, match.start(), at
        if kind == _END:
            return


def applications(data: bytes) -> list[tuple[int, bytes]]:
    return [(kind, data[at + 4 : end]) for kind, at, end in walk(data) if 0xE0 <= kind <= 0xEF]


class Jpeg:
    def __init__(self, image: Image.Image, file: IO[bytes]) -> None:
        file.seek(0)
        data = file.read()
        self.gain_map, self.pages = b"", list[bytes]()
        self.others = b"".join(
            segment(kind, content)
            for kind, content in applications(data)
            if not content.startswith(_NOT_CARRIED)
            and not (kind == APP13 and image.info.get("photoshop", {}).keys() <= {IPTC_RESOURCE})
        )
        *_, (_, _, end) = (0, 0, len(data)), *walk(data)
        for kind, start, size in _pictures(data):
            if (picture := data[start : start + size]).startswith(b"\xff\xd8"):
                end = max(end, start + size)
                if any(_SIGNS_OF_A_GAIN_MAP.search(x) for _, x in applications(picture)):
                    self.gain_map = picture
                elif kind != _PREVIEW:
                    self.pages.append(picture)
        self.trailer = data[end:] if data[end:].strip(b"\0\xff\r\n ") else b""


def _pictures(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Those after the first, by the multi-picture index: each one's class, start and size."""
    indices = (
        at + 8 for kind, at, _ in walk(data) if kind == APP2 and data.startswith(b"MPF\0", at + 4)
    )
    start, directory = next(indices, len(data)), Image.Exif()
    try:
        directory.load(data[start : start + 0xFFFF])
        entries = list(struct.iter_unpack(f"{directory.endian}3I4x", directory[_PICTURES]))
    except (SyntaxError, KeyError, TypeError, struct.error):
        return
    for flags, size, offset in entries[1:]:
        yield flags >> 16 & 0xFF, start + offset, size


def with_gain_map(primary: bytes, gain_map: bytes) -> bytes:
    """Both pictures, with a multi-picture index after the first one's other segments."""
    at = next(start for kind, start, _ in walk(primary) if not 0xE0 <= kind <= 0xEF)
    entries = struct.pack(">HHI4s", 0xB000, 7, 4, b"0100")
    entries += struct.pack(">HHIIHHII", 0xB001, 4, 1, 2, _PICTURES, 7, 32, 50)
    head = b"MPF\0MM\0*" + struct.pack(">IH", 8, 3) + entries + bytes(4)
    size = len(primary) + 4 + len(head) + 32
    index = head + struct.pack(">3I4x3I4x", 0x030000, size, 0, 0, len(gain_map), size - at - 8)
    return primary[:at] + segment(APP2, index) + primary[at:] + gain_map
