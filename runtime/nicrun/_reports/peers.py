"""The codecs that Pillow brings, as baselines."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import Any

import numpy as np
import PIL
from PIL import Image, features

from .._errors import NicError, notify, reason
from .._images.opening import load_plugin
from .._images.picture import Picture

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Peer:
    name: str
    format: str  # Pillow's name for it.
    version: Callable[[], str | None]  # Of the library that codes it. None if that is missing.
    qualities: tuple[int, ...]
    options: Options = field(default_factory=dict)  # The usual ones, whose files decode quickest.
    expert: Mapping[str, Options] = field(default_factory=dict)  # For each tune.

    def tuned(self, tune: str) -> "Peer":
        """Set as its experts would to be judged by PSNR ("psnr") or by the eye ("perceptual")."""
        return replace(self, options=self.expert[tune])

    @property
    def source(self) -> str:
        named = {**self.options, **({"qtables": "flat"} if "qtables" in self.options else {})}
        settings = ", ".join(f"{k}={v}" for k, v in named.items()) or "default settings"
        return f"Pillow {PIL.__version__} with {self.version()}: {settings}"

    def encode(self, pixels: np.ndarray, quality: int) -> bytes:
        file = io.BytesIO()
        try:
            Image.fromarray(pixels).save(file, self.format, quality=quality, **self.options)
        except (OSError, ValueError, RuntimeError) as error:
            raise NicError(f"{self.name} cannot code this picture: {reason(error)}") from None
        return file.getvalue()

    def decode(self, data: bytes) -> np.ndarray:
        with Image.open(io.BytesIO(data)) as image:
            return np.asarray(image)

    def nearest(
        self, pixels: np.ndarray, size: int, known: Mapping[int, int] | None = None
    ) -> tuple[int, bytes]:
        """The quality whose file is closest to a size, and that file.

        `known` gives the sizes at some qualities, which shortens the search.
        """
        tried: dict[int, bytes] = {}
        low = max((q for q, length in (known or {}).items() if length < size), default=0)
        high = min((q for q, length in (known or {}).items() if length >= size), default=99)
        low, high = sorted((low, high))
        while low <= high:
            quality = (low + high) // 2
            tried[quality] = self.encode(pixels, quality)
            low, high = (quality + 1, high) if len(tried[quality]) < size else (low, quality - 1)
        return min(tried.items(), key=lambda item: abs(len(item[1]) - size))


def _built_in(feature: str, library: str) -> Callable[[], str | None]:
    return lambda: f"{library} {features.version(feature)}" if features.check(feature) else None


def _jpeg_xl() -> str | None:
    try:
        load_plugin("JPEG XL")
    except NicError:
        return None
    return f"pillow-jxl-plugin {metadata.version('pillow-jxl-plugin')}"


_SMALL_JPEG: dict[str, Any] = {"optimize": True, "progressive": True}
_FULL_AVIF: dict[str, Any] = {"subsampling": "4:4:4", "speed": 4}
_TUNES = ("psnr", "perceptual")

JPEG = Peer(
    "JPEG",
    "JPEG",
    _built_in("jpg", "libjpeg"),
    (10, 20, 35, 50, 70, 85, 92, 96),
    {"optimize": True},
    {"psnr": _SMALL_JPEG | {"qtables": [[24] * 64, [14] * 64]}, "perceptual": _SMALL_JPEG},
)
WEBP = Peer(
    "WebP",
    "WEBP",
    _built_in("webp", "libwebp"),
    (0, 10, 25, 50, 70, 82, 92, 98),
    {"method": 4},
    {tune: {"method": 6} for tune in _TUNES},
)
AVIF = Peer(
    "AVIF",
    "AVIF",
    _built_in("avif", "libavif"),
    (20, 35, 50, 65, 78, 90),
    expert={
        "psnr": _FULL_AVIF | {"advanced": {"tune": "psnr"}},
        "perceptual": _FULL_AVIF | {"advanced": {"tune": "iq"}},
    },
)
JPEG_XL = Peer(
    "JPEG XL",
    "JXL",
    _jpeg_xl,
    (10, 30, 50, 70, 82, 90, 95),
    expert={tune: {"effort": 7, "lossless": False} for tune in _TUNES},
)


def available(plugins: bool = False) -> list[Peer]:
    """Pillow's own codecs, and with `plugins` also JPEG XL where it is installed."""
    found = []
    for peer in (JPEG, WEBP, AVIF):
        if peer.version():
            found.append(peer)
        else:
            notify(f"this Pillow has no {peer.name}, so it is left out")
    return found + [JPEG_XL] * bool(plugins and JPEG_XL.version())


def as_rgb(picture: Picture) -> np.ndarray:
    """What every codec is compared on: three channels, with no alpha and no metadata."""
    return np.ascontiguousarray(np.broadcast_to(picture.colour, (*picture.colour.shape[:2], 3)))
