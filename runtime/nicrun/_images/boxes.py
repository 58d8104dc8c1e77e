"""The colour of the main picture in a file of boxes: AVIF, HEIF or JPEG 2000."""

import struct
from collections.abc import Iterator
from typing import IO

from .._limits import MAX_METADATA_BYTES
from .spaces import Space


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        start = at + (16 if size == 1 else 8)
        size = struct.unpack_from(">Q", data, at + 8)[0] if size == 1 else size or len(data) - at
        yield name, data[start : at + size]
        at += max(size, 8)


def _top(file: IO[bytes]) -> dict[bytes, bytes]:
    """The boxes that describe the picture, wherever they lie among the large ones."""
    found: dict[bytes, bytes] = {}
    at = file.seek(0)
    while len(head := file.read(16)) == 16 and not found:
        size, name, long_size = struct.unpack(">I4sQ", head)
        if name in (b"meta", b"jp2h"):
            file.seek(at)
            found = dict(_boxes(file.read(min(size or MAX_METADATA_BYTES, MAX_METADATA_BYTES))))
        if (size := long_size if size == 1 else size) < 8:
            break
        at = file.seek(at + min(size, 1 << 48))
    return found


def _properties(meta: bytes) -> list[tuple[bytes, bytes]]:
    """Those of the primary item. A thumbnail or a gain map has others."""
    inner = dict(_boxes(meta[4:]))
    if b"pitm" not in inner:
        return []
    primary, groups = int.from_bytes(inner[b"pitm"][4:]), dict(_boxes(inner[b"iprp"]))
    listed, links = list(_boxes(groups[b"ipco"])), groups[b"ipma"]
    item_size, link_size, at = 4 if links[0] else 2, 1 + links[3] % 2, 8
    while at < len(links):
        item, count = int.from_bytes(links[at : at + item_size]), links[at + item_size]
        at += item_size + 1
        if item == primary:
            places = (int.from_bytes(links[at + i * link_size :][:link_size]) for i in range(count))
            return [listed[p % (1 << 8 * link_size - 1) - 1] for p in places]
        at += count * link_size
    return []


def colour_of(file: IO[bytes]) -> tuple[bytes | None, Space | None]:
    """Its ICC profile, and the space that its numbers give."""
    top, profile, space = _top(file), None, None
    try:
        properties = _properties(top[b"meta"]) if b"meta" in top else _boxes(top[b"jp2h"])
    except KeyError:
        return None, None
    for name, content in properties:
        if name == b"colr" and content[:4] == b"nclx":
            space = Space.of_numbers(*struct.unpack_from(">HH", content, 4))
        elif name == b"colr" and content[:4] in (b"prof", b"rICC"):
            profile = content[4:]
        elif name == b"colr" and content[0] in (2, 3):  # JPEG 2000's two methods with a profile.
            profile = content[3:]
    return profile, space


def bits_of(file: IO[bytes]) -> int:
    """Of an AVIF's samples."""
    properties = dict(_properties(_top(file).get(b"meta", b"")))
    if b"pixi" in properties:
        return properties[b"pixi"][5]
    flags = properties.get(b"av1C", bytes(3))[2]
    return 8 + 2 * (flags & 0x60).bit_count()


def has_tone_map(file: IO[bytes]) -> bool:
    """A gain map, as ISO 21496-1 has it."""
    return b"tmap" in dict(_boxes(_top(file).get(b"meta", b"")[4:])).get(b"iinf", b"")


def video_in(file: IO[bytes]) -> bytes:
    """A motion photo's."""
    file.seek(0)
    return dict(_boxes(file.read())).get(b"mpvd", b"")
