"""Decoded pixels as one of Pillow's images."""

from PIL import Image

from .decoded import Decoded


def image_of(frame: Decoded) -> Image.Image:
    height, width, channels = (*(frame.pixels.shape or ()), 1)[:3]
    mode = {"H": "I;16", "f": "F"}.get(frame.pixels.format) or ("L", "LA", "RGB", "RGBA")[
        channels - 1
    ]
    return Image.frombuffer(mode, (width, height), frame.pixels.cast("B"), "raw", mode, 0, 1)  # type: ignore[arg-type]


def with_palette(frame: Decoded) -> Image.Image:
    """With the indices and the palette that it had, if it has one and its colours are in that."""
    image, palette = image_of(frame), frame.metadata.get("palette", b"")
    if not palette or len(palette) % 4 or len(palette) > 1024:
        return image
    import numpy as np

    colours, pixels = (
        np.frombuffer(palette, "<u4"),
        np.asarray(image.convert("RGBA")).view("<u4")[..., 0],
    )
    if frame.indices is None:
        distinct, firsts = np.unique(colours, return_index=True)
        indices = firsts[np.searchsorted(distinct, pixels).clip(0, len(distinct) - 1)]
    else:
        indices = np.asarray(frame.indices).clip(0, len(colours) - 1)
    if not np.array_equal(colours[indices], pixels):
        return image
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(bytes(value for at, value in enumerate(palette) if at % 4 < 3))
    if alphas := palette[3::4].rstrip(b"\xff"):
        is_a_key = alphas.lstrip(b"\xff") == b"\0"
        image.info["transparency"] = len(alphas) - 1 if is_a_key else alphas
    return image
