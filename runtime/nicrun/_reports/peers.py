"""The codecs that Pillow brings, as baselines."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import PIL
from PIL import Image, features

from .._errors import NicError, notify, reason
from .._images.picture import Picture


@dataclass(frozen=True)
class Peer:
    name: str
    feature: str
    options: dict[str, Any]
    qualities: tuple[int, ...]

    @property
    def source(self) -> str:
        settings = ", ".join(f"{k}={v}" for k, v in self.options.items()) or "default settings"
        return f"measured with Pillow {PIL.__version__}, {settings}"

    def encode(self, pixels: np.ndarray, quality: int) -> bytes:
        file = io.BytesIO()
        try:
            Image.fromarray(pixels).save(file, self.name, quality=quality, **self.options)
        except (OSError, ValueError, RuntimeError) as error:
            raise NicError(f"{self.name} cannot code this picture: {reason(error)}") from None
        return file.getvalue()

    def decode(self, data: bytes) -> np.ndarray:
        with Image.open(io.BytesIO(data)) as image:
            return np.asarray(image)

    def nearest(self, pixels: np.ndarray, size: int) -> tuple[int, bytes]:
        """The quality whose file is closest to a size, and that file."""
        tried: dict[int, bytes] = {}
        low, high = 0, 100
        while low <= high:
            quality = (low + high) // 2
            tried[quality] = self.encode(pixels, quality)
            low, high = (quality + 1, high) if len(tried[quality]) < size else (low, quality - 1)
        return min(tried.items(), key=lambda item: abs(len(item[1]) - size))


JPEG = Peer("JPEG", "jpg", {"optimize": True}, (5, 10, 20, 35, 50, 70, 85, 92, 96))
WEBP = Peer("WebP", "webp", {"method": 4}, (0, 10, 25, 50, 70, 82, 92, 98))
AVIF = Peer("AVIF", "avif", {}, (10, 20, 32, 45, 60, 73, 85))


def available() -> list[Peer]:
    found = []
    for peer in (JPEG, WEBP, AVIF):
        if features.check(peer.feature):
            found.append(peer)
        else:
            notify(f"this Pillow has no {peer.name}, so it is left out")
    return found


def as_rgb(picture: Picture) -> np.ndarray:
    """What every codec is compared on: three channels, with no alpha and no metadata."""
    return np.ascontiguousarray(np.broadcast_to(picture.colour, (*picture.colour.shape[:2], 3)))
