"""One tile in WebP's lossless code, without the headers that a decoder makes again."""

import io
import struct
import zlib

import numpy as np
from PIL import Image

_HEADERS = struct.Struct("<4sI8sIBI")


def _checked(block: bytes) -> bytes:
    return block + (zlib.crc32(block) & 0xFFFF).to_bytes(2, "little")


def pack(pixels: np.ndarray, quick: bool = False) -> bytes:
    """uint8 (H, W), or (H, W, C) for C from 1 to 4."""
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
    effort = {"quality": 20, "method": 0} if quick else {"quality": 80, "method": 4}
    webp = io.BytesIO()
    image.save(webp, "WEBP", lossless=True, exact=True, **effort)
    _, _, kind, size, _, _ = _HEADERS.unpack_from(webp.getvalue())
    assert kind == b"WEBPVP8L"
    return _checked(webp.getvalue()[_HEADERS.size :][: size - 5].ljust(2, b"\0"))


def pack_alpha(alpha: np.ndarray) -> bytes:
    return _checked(bytes([alpha.flat[0]])) if alpha.min() == alpha.max() else pack(alpha)


def rgba_of(webp: bytes) -> bytes | None:
    """Of a whole WebP file. None if it is damaged."""
    from PIL import _webp  # Pillow's plugin would apply Pillow's own limit on pixels.

    try:
        return bytes(_webp.WebPAnimDecoder(webp).get_next()[0])
    except (OSError, EOFError):
        return None
