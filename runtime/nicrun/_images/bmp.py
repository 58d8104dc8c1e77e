"""What Pillow leaves out of BMP: bit fields of any width, two-bit palettes and colour spaces."""

import io
import struct
from typing import IO, NamedTuple

import numpy as np
from PIL import Image

from .._errors import NicError, notify
from .._limits import MAX_METADATA_BYTES, check_size
from . import icc
from .deep import Deep
from .spaces import Space

_FILE_HEADER, _V3, _V4, _V5 = 14, 40, 108, 124
_PLAIN, _FIELDS, _JPEG, _PNG, _ALPHA_FIELDS = 0, 3, 4, 5, 6


class _Header(NamedTuple):
    pixels_at: int
    size: int
    width: int
    height: int  # Negative if the rows run from the top down.
    bits: int
    compression: int
    colours: int
    rest: bytes  # From the masks on.

    @classmethod
    def of(cls, file: IO[bytes]) -> "_Header":
        file.seek(0)
        data = file.read(_FILE_HEADER + _V5).ljust(_FILE_HEADER + _V5, b"\0")
        return cls(*struct.unpack_from("<10xIIii2xHI12xI", data), data[_FILE_HEADER + _V3 :])  # type: ignore[call-arg]


def colour_of(file: IO[bytes]) -> tuple[bytes | None, Space | None]:
    """Its ICC profile, or the space that its end points give."""
    header = _Header.of(file)
    kind, *numbers = struct.unpack_from("<4s9i3I", header.rest, 16)
    if header.size >= _V5 and kind == b"DEBM":
        start, size = struct.unpack_from("<II", header.rest, 72)
        file.seek(_FILE_HEADER + start)
        return file.read(min(size, MAX_METADATA_BYTES)), None
    if header.size >= _V5 and kind == b"KNIL":
        notify("the picture names a colour profile in another file, which is not read")
    ends, gammas = np.reshape(numbers[:9], (3, 3)) / 2**30, np.array(numbers[9:]) / 2**16
    if header.size < _V4 or any(kind) or ends[:, 1].min() <= 0 or not 0.1 < gammas.min() < 10:
        return None, None
    points = (ends[:, :2] / ends.sum(1, keepdims=True)).ravel().tolist()
    return None, Space.of_points([0.3127, 0.329, *points], [icc.power(g) for g in gammas])


def read(file: IO[bytes], max_pixels: int) -> tuple[Image.Image, Deep | None] | IO[bytes] | None:
    """The picture, or the JPEG or PNG file inside it. None is one for Pillow to read."""
    header = _Header.of(file)
    fields = header.compression in (_FIELDS, _ALPHA_FIELDS) and header.bits in (16, 32)
    if header.size < _V3 or header.size == 64:  # These are OS/2's, with other compressions.
        return None
    if header.compression in (_JPEG, _PNG):
        file.seek(header.pixels_at)
        return io.BytesIO(file.read())
    if not fields and (header.compression, header.bits) != (_PLAIN, 2):
        return None
    width, height = header.width, abs(header.height)
    check_size(width, height, max_pixels)
    stride = (width * header.bits + 31) // 32 * 4
    if file.seek(0, io.SEEK_END) < header.pixels_at + stride * height:
        raise NicError("the image cannot be read: the file is truncated")
    file.seek(header.pixels_at)
    rows = np.frombuffer(file.read(stride * height), np.uint8).reshape(height, stride)
    rows = rows[::-1] if header.height > 0 else rows
    if fields:
        deep = _of_fields(header, rows.view(f"<u{header.bits // 8}")[:, :width])
        image = Image.new("RGB", (1, 1))
    else:
        deep = None
        indices = rows[..., None] >> np.array([6, 4, 2, 0], np.uint8) & 3
        image = Image.fromarray(indices.reshape(height, -1)[:, :width])
        file.seek(_FILE_HEADER + header.size)
        image.putpalette(file.read(4 * min(header.colours or 4, 4)), "BGRX")
    file.seek(_FILE_HEADER + 24)
    image.info["dpi"] = tuple(dots * 0.0254 for dots in struct.unpack("<ii", file.read(8)))
    image.format = "BMP"
    return image, deep


def _of_fields(header: _Header, words: np.ndarray) -> Deep:
    *masks, alpha = struct.unpack_from("<4I", header.rest)
    if alpha and (header.size >= _V3 + 16 or header.compression == _ALPHA_FIELDS):
        masks.append(alpha)
    full = 65535 if max(mask.bit_count() for mask in masks) > 8 else 255
    planes = [
        np.rint((words.astype(np.uint32) & mask) * (full / (mask or 1))).astype(np.uint16)
        for mask in masks
    ]
    # Many writers declare an alpha field and leave it empty, and viewers show those as opaque.
    return Deep(np.dstack(planes if planes[-1].any() else planes[:3]), 3, full)
