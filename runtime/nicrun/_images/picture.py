"""What the codec takes: an upright picture, and all that is to be kept with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import NicError, notify
from .._limits import check_size
from .deep import STRIP_PIXELS, Deep, Kept
from .spaces import Space


@dataclass(frozen=True)
class Picture:
    colour: np.ndarray  # uint8 (H, W, 1) or (H, W, 3), with any strides. Or bands.
    alpha: np.ndarray | None = None  # uint8 (H, W).
    metadata: dict[str, bytes] = field(default_factory=dict)
    deep: Kept | None = None  # Then the colour and the alpha are these, as 8 bits show them.
    palette: bytes = b""  # RGBA, for the indices.
    indices: np.ndarray | None = None
    parts: dict[str, bytes] = field(default_factory=dict)  # A gain map, and a trailer.
    dropped: frozenset[str] = frozenset()  # The kinds of metadata that were not asked for.
    inexact: str = ""  # Why a lossless file would not give back the source.
    milliseconds: int = 0
    plays: int | None = None  # Of an animation: how often it runs, or 0 for ever.
    later: tuple["Picture", ...] = ()  # Frames or pages.

    @property
    def pixel_count(self) -> int:
        return self.colour.shape[0] * self.colour.shape[1]

    def turned(self, orientation: object) -> "Picture":
        """As an EXIF orientation says."""
        return replace(
            self,
            colour=upright(self.colour, orientation),
            alpha=None if self.alpha is None else upright(self.alpha, orientation),
            indices=None if self.indices is None else upright(self.indices, orientation),
            deep=self.deep and replace(self.deep, samples=upright(self.deep.samples, orientation)),
        )

    def is_gray(self) -> bool:
        """In strips, so that a picture in colour is known by its first."""
        strips = (self.colour[top : top + 16] for top in range(0, len(self.colour), 16))
        return all((strip == strip[..., :1]).all() for strip in strips)

    def in_gray(self) -> "Picture":
        """For a model that codes no colour."""
        if self.is_gray():
            return replace(self, colour=self.colour[..., :1])
        notify("this model codes only gray, so the picture's colour is left out")
        luma = (self.colour @ np.array([77, 150, 29], np.uint16) + 128) >> 8
        kept = {name: content for name, content in self.metadata.items() if name != "icc"}
        return Picture(luma.astype(np.uint8)[..., None], self.alpha, kept)

    @classmethod
    def of_bytes(cls, pixels: np.ndarray, metadata: dict[str, bytes]) -> "Picture":
        if pixels.shape[2] % 2:
            return cls(pixels, None, metadata)
        return cls(pixels[..., :-1], pixels[..., -1], metadata)

    @classmethod
    def of_deep(cls, deep: Deep, space: Space | None) -> "Picture":
        kept, shown = deep.kept(space), np.empty(deep.samples.shape, np.uint8)
        rows = max(1, STRIP_PIXELS // deep.samples.shape[1])
        for top in range(0, len(shown), rows):
            shown[top : top + rows] = kept.shown(top, top + rows) + 0.5
        profile = space.shown_profile(deep.colours == 1) if space else None
        inexact = "" if deep.is_exact else "its samples are inverted, or multiplied by their alpha"
        picture = cls.of_bytes(shown, {"icc": profile} if profile else {})
        return replace(picture, deep=kept, inexact=inexact)

    @classmethod
    def of_array(cls, array: np.ndarray, max_pixels: int) -> "Picture":
        if array.dtype.name not in ("uint8", "uint16", "int16") and array.dtype.kind != "f":
            raise NicError(
                f"expected an array of uint8, uint16, int16 or floats, not {array.dtype}"
            )
        if array.ndim == 2:
            array = array[..., None]
        if array.ndim != 3 or not 1 <= array.shape[2] <= 4:
            raise NicError(
                "expected an array of shape (H, W), or (H, W, C) with C from 1 to 4, "
                f"not {array.shape}"
            )
        check_size(array.shape[1], array.shape[0], max_pixels)
        if array.dtype == np.uint8:
            return cls.of_bytes(array, {})
        return cls.of_deep(Deep.of_array(array), None)


def upright(pixels: np.ndarray, orientation: object) -> np.ndarray:
    """A view, turned as an EXIF orientation says."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels
