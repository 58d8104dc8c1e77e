"""IPTC's records, and the wrappers that JPEG, PNG and TIFF have for them."""

import re
import struct
from collections.abc import Collection
from contextlib import suppress

from PIL import Image

from . import segments

PNG_KEY, TIFF_TAG = "Raw profile type iptc", 33723
_RESOURCE = b"8BIM" + segments.IPTC_RESOURCE.to_bytes(2)
_MOST_IN_A_SEGMENT = 65000


def of(image: Image.Image) -> bytes:
    if records := image.info.get("photoshop", {}).get(segments.IPTC_RESOURCE):
        return bytes(records)
    if TIFF_TAG in getattr(image, "tag_v2", {}):
        return bytes(vars(image)["tag_v2"]._tagdata[TIFF_TAG])  # It may pose as 32-bit numbers.
    with suppress(ValueError, IndexError):
        data = bytes.fromhex("".join(image.info.get(PNG_KEY, "").split()[2:]))
        wrapped = re.search(_RESOURCE + rb"\0\0(....)(.*)", data, re.S)
        return wrapped[2][: int.from_bytes(wrapped[1])] if wrapped else data
    return b""


def only(records: bytes, datasets: Collection[int]) -> bytes:
    """Those datasets of the application record, with its version and the character set."""
    kept, found, at = b"", False, 0
    while records[at : at + 1] == b"\x1c" and at + 5 <= len(records):
        record, dataset, size = struct.unpack_from(">BBH", records, at + 1)
        start, at = at, at + 5 + size
        is_wanted = record == 2 and dataset in datasets
        found |= is_wanted
        kept += records[start:at] * (is_wanted or (record, dataset) in ((1, 90), (2, 0)))
    return kept * found


def _as_resource(records: bytes) -> bytes:
    return _RESOURCE + struct.pack(">2xI", len(records)) + records + bytes(len(records) % 2)


def for_jpeg(records: bytes) -> bytes:
    data, step = _as_resource(records), _MOST_IN_A_SEGMENT
    parts = (segments.PHOTOSHOP + data[at : at + step] for at in range(0, len(data), step))
    return b"".join(segments.segment(segments.APP13, part) for part in parts)


def for_png(records: bytes) -> str:
    data = _as_resource(records)
    return f"\nIPTC profile\n{len(data):8}\n{data.hex(chr(10), -36)}\n"
