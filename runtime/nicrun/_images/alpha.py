"""One tile's alpha, losslessly: a single byte if it is constant, or else WebP's lossless code."""

import io
import struct

import numpy as np
from PIL import Image

from .._errors import NicError, reason

# The RIFF and VP8L headers are left out and made again, so a tile cannot lie about its size.
_HEADERS = struct.Struct("<4sI8sIBI")


def pack(alpha: np.ndarray) -> bytes:
    if alpha.min() == alpha.max():
        return bytes([alpha.flat[0]])
    webp = io.BytesIO()
    Image.fromarray(alpha).save(webp, "WEBP", lossless=True, quality=75, method=4)
    _, _, kind, size, _, _ = _HEADERS.unpack_from(webp.getvalue())
    assert kind == b"WEBPVP8L"
    return webp.getvalue()[_HEADERS.size :][: size - 5].ljust(2, b"\0")


def unpack(block: bytes, out: np.ndarray) -> None:
    if len(block) == 1:
        out.fill(block[0])
        return
    height, width = out.shape
    size = len(block) + 5
    padding = bytes(size % 2)
    extent = (width - 1) | (height - 1) << 14
    head = _HEADERS.pack(b"RIFF", 12 + size + size % 2, b"WEBPVP8L", size, 0x2F, extent)
    try:
        with Image.open(io.BytesIO(head + block + padding), formats=["WEBP"]) as image:
            out[...] = np.asarray(image)[..., 1]
    except (OSError, EOFError) as error:
        raise NicError(f"the file's alpha cannot be decoded: {reason(error)}") from None
