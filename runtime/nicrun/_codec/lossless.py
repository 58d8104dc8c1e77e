"""Files that give back every pixel, and finding out quickly whether one would be smaller."""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import notify
from .._format import container, native
from .._format.container import File
from .._images import webp
from .._images.picture import Picture

_TILE = 2048  # Large, as a screenshot repeats itself over long distances.
_SAMPLE_SHARE, _LEAST_SAMPLE, _PATCH = 1 / 64, 3072, (16, 64)
# How many times too large a sample may say that the picture is. Patches hide the repetition in
# graphics, while for a photo, which has none, they are about right.
_DOUBT_OF_A_PHOTO, _DOUBT = 1.4, 8


def encode(picture: Picture, limit: float = math.inf, quick: bool = False) -> bytes | None:
    """None if it would be over the limit."""
    height, width, colours = picture.colour.shape
    tile = (_TILE, _TILE) if max(height, width) > _TILE else None
    alpha = picture.alpha is not None
    header = container.pack_header(
        container.Header(
            None,
            width,
            height,
            gray=colours == 1,
            alpha=alpha,
            tile=tile,
            metadata=picture.metadata,
        )
    )
    blocks, size = [], 0
    for top in range(0, height, _TILE):
        for left in range(0, width, _TILE):
            blocks.append(webp.pack(picture.part(top, left, _TILE, _TILE), quick))
            if (size := size + len(blocks[-1])) > limit:
                return None
    data = container.pack(header, blocks)
    return data if len(data) <= limit else None


def if_within(picture: Picture, limit: int) -> bytes | None:
    """As `encode`, but a few patches spare nearly every photo the attempt."""
    sample = np.concatenate(list(_patches(picture)))
    if picture.alpha is not None:
        sample[sample[..., -1] == 0] = 0
    fresh = (sample[1:, 1:] != sample[1:, :-1]).any(2) & (sample[1:, 1:] != sample[:-1, 1:]).any(2)
    doubt = _DOUBT_OF_A_PHOTO if np.count_nonzero(fresh) > fresh.size / 2 else _DOUBT
    share = sample[..., 0].size / picture.colour[..., 0].size
    if len(webp.pack(sample, quick=True)) / share > doubt * limit:
        return None
    picture = picture.with_hidden_colour_cleared()
    return encode(picture, limit) if encode(picture, 4 * limit + 1000, quick=True) else None


def _patches(picture: Picture) -> Iterator[np.ndarray]:
    """Spread evenly down the picture, and by the golden ratio across it."""
    height, width, _ = picture.colour.shape
    rows, columns = min(_PATCH[0], height), min(_PATCH[1], width)
    wanted = min(max(_SAMPLE_SHARE * height * width, _LEAST_SAMPLE), height * width)
    count = min(math.ceil(wanted / (rows * columns)), 512)
    for index in range(count):
        top, left = (
            (index + 0.5) / count * (height - rows),
            (index + 0.8) * 0.618 % 1 * (width - columns),
        )
        yield picture.part(int(top), int(left), rows, columns)


def fill(file: File, pixels: np.ndarray) -> None:
    """Decode all that is lossless in a file: its alpha, or all of it."""
    with native.refusing():
        file.parts.decode_lossless(pixels, webp.rgba_of)


def decode(file: File) -> np.ndarray:
    pixels = np.empty(file.header.shape, np.uint8)
    fill(file, pixels)
    if not file.parts.complete:
        arrived = len(file.parts.tiles()) - file.parts.last_tile_is_cut
        notify(f"the file is cut short: {arrived} of {file.header.tile_count} tiles arrived")
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels
