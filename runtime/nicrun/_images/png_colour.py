"""What a PNG says of its colours that Pillow reads but does not apply: its key and its gamma."""

import struct
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

_SRGB_WHITE_AND_PRIMARIES = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


def key_mask(image: Image.Image, packing: Any) -> np.ndarray | None:
    """Where the colour key makes an image transparent, compared at the file's own bit depth."""
    key = image.info.get("transparency")
    if key is None or image.mode not in ("L", "RGB", "I", "I;16"):
        return None
    if packing == "RGB;16B" and isinstance(image, PngImagePlugin.PngImageFile) and image.fp:
        # Pillow keeps each sample's high byte. Read as little-endian, it gives the low one.
        image.fp.seek(0)
        again = PngImagePlugin.PngImageFile(image.fp)
        again.tile = [tile._replace(args="RGB;16L") for tile in again.tile]
        high, low = divmod(np.array(key), 256)
        return np.asarray(((np.asarray(again) == low) & (np.asarray(image) == high)).all(-1))
    if packing in ("L;2", "L;4") and key < (levels := 1 << int(packing[-1])):
        key *= 255 // (levels - 1)
    matches = np.asarray(image) == key
    return np.asarray(matches.all(-1) if image.mode == "RGB" else matches)


def profile(image: Image.Image, gray: bool) -> bytes | None:
    """An ICC profile that says what the gAMA and cHRM chunks do, unless that is about sRGB."""
    gamma = image.info.get("gamma")
    if not isinstance(gamma, float) or not 0.01 < gamma < 100 or "srgb" in image.info:
        return None
    points = np.array(image.info.get("chromaticity", ()))
    if gray or points.shape != (8,) or points[1::2].min() <= 0:
        points = np.array(_SRGB_WHITE_AND_PRIMARIES)
    if abs(gamma * 2.2 - 1) < 0.02 and np.allclose(points, _SRGB_WHITE_AND_PRIMARIES, atol=0.005):
        return None

    curve = b"curv" + struct.pack(">4xIH2x", 1, round(256 / gamma))
    tags = {
        b"desc": b"desc" + struct.pack(">4xI", 10) + b"PNG gamma".ljust(88, b"\0"),
        b"cprt": b"text" + bytes(4) + b"CC0\0",
        b"wtpt": b"XYZ " + bytes(4) + _fixed(_D50),
    }
    if gray:
        return _assemble(b"GRAY", tags | {b"kTRC": curve})
    x, y = points[0::2], points[1::2]
    white, *colours = np.stack([x / y, np.ones(4), (1 - x - y) / y], axis=1)
    primaries = np.stack(colours, axis=1)
    primaries *= np.linalg.lstsq(primaries, white, rcond=None)[0]
    gains = (_BRADFORD @ _D50) / (_BRADFORD @ white)
    adapted = np.linalg.solve(_BRADFORD, gains[:, None] * (_BRADFORD @ primaries))
    for letter, column in zip((b"r", b"g", b"b"), adapted.T, strict=True):
        tags |= {letter + b"XYZ": b"XYZ " + bytes(4) + _fixed(column), letter + b"TRC": curve}
    return _assemble(b"RGB ", tags)


def _fixed(values: np.ndarray) -> bytes:
    return bytes(np.rint(values * 65536).astype(">i4").tobytes())


def _assemble(space: bytes, tags: dict[bytes, bytes]) -> bytes:
    """A version 2 display profile. Each tag's length is a multiple of four."""
    table, offset = struct.pack(">I", len(tags)), 132 + 12 * len(tags)
    for name, content in tags.items():
        table += struct.pack(">4sII", name, offset, len(content))
        offset += len(content)
    date = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)
    head = struct.pack(">I4xI", offset, 0x02100000) + b"mntr" + space + b"XYZ " + date + b"acsp"
    return (
        (head.ljust(68, b"\0") + _fixed(_D50)).ljust(128, b"\0") + table + b"".join(tags.values())
    )
