"""A frame on its way to another format."""

from typing import NamedTuple

from .depth import Depth


class Decoded(NamedTuple):
    pixels: memoryview  # (H, W), or (H, W, C) for C from 2 to 4.
    metadata: dict[str, bytes]  # With any gain map and trailer. The profile is these pixels' own.
    depth: Depth | None = None  # If the pixels have more than 8 bits.
    milliseconds: int = 0
    indices: memoryview | None = None  # Into the palette, unless they follow from the colours.
