"""WebP's lossless code, for the C++ library, which has none of its own in Python."""

import io


def encode(rgba: bytes, width: int, height: int, quick: bool) -> bytes:
    from PIL import Image

    effort = {"quality": 20, "method": 0} if quick else {"quality": 80, "method": 4}
    image, file = Image.frombuffer("RGBA", (width, height), rgba), io.BytesIO()
    image.save(file, "WEBP", lossless=True, exact=True, **effort)
    return file.getvalue()


def decode(webp: bytes) -> bytes | None:
    """As RGBA. None if it is damaged."""
    from PIL import _webp  # Each public way applies Pillow's own limit on pixels.

    try:
        return bytes(_webp.WebPAnimDecoder(webp).get_next()[0])
    except (OSError, EOFError):
        return None
