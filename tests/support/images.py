import io
import struct
import zlib

import numpy as np
from PIL import Image, ImageCms

from nicrun._images import reading

from .pictures import photo

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def saved(image, kind="PNG", **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    file.seek(0)
    return file


def read(file, **options):
    return reading.read(file, 1 << 28, **options)


def raw_png(width, depth, kind, row, **chunks):
    """One row. Pillow cannot write these depths."""

    def chunk(name, body):
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    parts = {"IHDR": struct.pack(">IIBB3x", width, 1, depth, kind), **chunks}
    parts |= {"IDAT": zlib.compress(b"\0" + row), "IEND": b""}
    return io.BytesIO(
        b"\x89PNG\r\n\x1a\n" + b"".join(chunk(k.encode(), v) for k, v in parts.items())
    )


def png_of(samples, **chunks):
    """uint8 or uint16 (H, W, C), as one long row."""
    kind = (0, 4, 2, 6)[samples.shape[2] - 1]
    row = samples.astype(samples.dtype.newbyteorder(">")).tobytes()
    return raw_png(samples[..., 0].size, 8 * samples.itemsize, kind, row, **chunks)


def shown(picture):
    """In sRGB, as a viewer that manages colour would show it."""
    image = Image.fromarray(
        np.ascontiguousarray(picture.colour).squeeze(2)
        if picture.colour.shape[2] == 1
        else np.ascontiguousarray(picture.colour)
    )
    if "icc" not in picture.metadata:
        return np.asarray(image.convert("RGB"))
    source, srgb = io.BytesIO(picture.metadata["icc"]), ImageCms.createProfile("sRGB")
    return np.asarray(ImageCms.profileToProfile(image, source, srgb, 1, "RGB"))


def deep_photo(height=160, width=192):
    """uint16, and each of its bits counts."""
    planes = np.moveaxis(photo(2 * height // 3, 2 * width // 3) * np.float32(257), 2, 0)
    larger = [Image.fromarray(plane).resize((width, height), Image.BICUBIC) for plane in planes]
    return np.dstack(larger).clip(0, 65535).astype(np.uint16)
