"""Write a PNG. Pillow would take longer than the decode did, and has no 16-bit colour."""

import struct
import zlib
from typing import IO

from .. import _kernels

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # By the count of channels.
_STRIP_BYTES = 1 << 20


def chunk(kind: bytes, content: bytes) -> bytes:
    check = zlib.crc32(content, zlib.crc32(kind))
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", check)


def write(file: IO[bytes], pixels: memoryview, bits: int = 8, chunks: bytes = b"") -> None:
    """With 16 bits, the pixels are still bytes: each sample's high one, and then its low one."""
    height, width, each = (*(pixels.shape or ()), 1)[:3]
    header = struct.pack(">IIBB3x", width, height, bits, _COLOUR_TYPES[8 * each // bits])
    file.write(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunks)
    stream = zlib.compressobj(1, memLevel=9)
    rows = max(_STRIP_BYTES // (width * each), 1)
    for top in range(0, height, rows):
        if packed := stream.compress(_kernels.paeth_rows(pixels, top, rows)):
            file.write(chunk(b"IDAT", packed))
    file.write(chunk(b"IDAT", stream.flush()) + chunk(b"IEND", b""))
