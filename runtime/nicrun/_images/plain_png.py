"""Write a decoded photo as a plain PNG. By Pillow, that would take longer than the decode."""

import struct
import zlib
from typing import IO

from .. import _kernels

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # By the count of channels.
_STRIP_BYTES = 1 << 20


def _chunk(kind: bytes, content: bytes) -> bytes:
    check = zlib.crc32(content, zlib.crc32(kind))
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", check)


def write(file: IO[bytes], pixels: memoryview) -> None:
    height, width, channels = (*(pixels.shape or ()), 1)[:3]
    header = struct.pack(">IIBB3x", width, height, 8, _COLOUR_TYPES[channels])
    file.write(b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", header))
    stream = zlib.compressobj(1, memLevel=9)
    rows = max(_STRIP_BYTES // (width * channels), 1)
    for top in range(0, height, rows):
        if packed := stream.compress(_kernels.paeth_rows(pixels, top, rows)):
            file.write(_chunk(b"IDAT", packed))
    file.write(_chunk(b"IDAT", stream.flush()) + _chunk(b"IEND", b""))
