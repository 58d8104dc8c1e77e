"""Encode and decode images with a learned codec, without PyTorch.

    data = nicrun.encode("photo.png", quality=80)
    pixels = nicrun.decode(data)

The names in `__all__` and the `nicrun.pillow` plugin are the public API. The rest is private.
"""

import typing as _typing

from . import _about
from ._codec import api as _api
from ._codec.api import Codec
from ._errors import NicError, Notice

if _typing.TYPE_CHECKING:  # The decode command starts in half the time without it.
    import numpy as _np

__all__ = ["Codec", "NicError", "Notice", "__version__", "decode", "encode"]
__version__ = _about.VERSION


def encode(
    image: "_api.Source",
    quality: float | None = None,
    *,
    bpp: float | None = None,
    max_bytes: int | None = None,
    keep_metadata: _api.Keep = False,
    lossless: bool | None = None,
    effort: int = 1,
    tune: str | None = None,
    alpha_quality: float = 100,
) -> bytes:
    """Compress a file, a PIL image or an array with the shipped model. See `Codec.encode`."""
    return _api.shared().encode(
        image,
        quality,
        bpp=bpp,
        max_bytes=max_bytes,
        keep_metadata=keep_metadata,
        lossless=lossless,
        effort=effort,
        tune=tune,
        alpha_quality=alpha_quality,
    )


def decode(
    data: _api.Encoded,
    *,
    partial: bool = False,
    target_ms: float | None = None,
    scale: int = 1,
    region: _typing.Sequence[int] | None = None,
    frame: int = 0,
    deep: bool = False,
) -> "_np.ndarray":
    """Decompress a file to an array, which is uint8 unless `deep`. See `Codec.decode`."""
    return _api.shared().decode(
        data,
        partial=partial,
        target_ms=target_ms,
        scale=scale,
        region=region,
        frame=frame,
        deep=deep,
    )
