"""From CMYK and Lab to sRGB."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image

from .._errors import notify

# About what a press gives on coated paper, for each mix of solid cyan, magenta and yellow.
_SOLIDS = [
    [[(255, 255, 255), (255, 242, 0)], [(236, 0, 140), (237, 28, 36)]],
    [[(0, 174, 239), (0, 166, 81)], [(46, 49, 146), (54, 54, 54)]],
]
_BLACK = 33


def to_srgb(mode: str, profile: bytes | None) -> Callable[[Image.Image], Image.Image]:
    if mode == "CMYK" and profile:
        from PIL import ImageCms

        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            return ImageCms.buildTransform(
                source, ImageCms.createProfile("sRGB"), mode, "RGB"
            ).apply
        except (OSError, ImageCms.PyCMSError):
            notify("the CMYK profile is damaged, so colours are converted without it")
    return _as_printed if mode == "CMYK" else lambda part: part.convert("RGB")


def _as_printed(part: Image.Image) -> Image.Image:
    """Dots of ink overlap at random, so each mix covers the product of the inks' shares."""
    *inks, black = np.moveaxis(np.asarray(part)[..., None] / np.float32(255), 2, 0)
    gray = np.minimum.reduce(inks)  # What the three have in common stays neutral.
    colours = np.array(_SOLIDS, np.float32)[..., None, None, :]
    for ink in inks:
        colours = colours[0] + (ink - gray) / np.maximum(1 - gray, 1e-6) * (colours[1] - colours[0])
    colours = (
        colours * (1 - gray * (1 - _SOLIDS[1][1][1][0] / 255)) * (1 - black * (1 - _BLACK / 255))
    )
    return Image.fromarray(np.rint(colours).astype(np.uint8))
