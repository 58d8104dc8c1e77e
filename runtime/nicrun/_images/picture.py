"""What the codec takes: upright 8-bit colour, alpha, and the metadata to keep."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import NicError, notify
from .._limits import check_size


@dataclass(frozen=True)
class Picture:
    colour: np.ndarray  # uint8 (H, W, 1) or (H, W, 3), with any strides. Or bands.
    alpha: np.ndarray | None = None  # uint8 (H, W).
    metadata: dict[str, bytes] = field(default_factory=dict)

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
    def of_array(
        cls, array: np.ndarray, max_pixels: int, metadata: dict[str, bytes] | None = None
    ) -> "Picture":
        if array.dtype != np.uint8:
            raise NicError(
                f"expected an array of uint8, not {array.dtype}; scale it to 0..255 and convert it"
            )
        if array.ndim == 2:
            array = array[..., None]
        if array.ndim != 3 or not 1 <= array.shape[2] <= 4:
            raise NicError(
                "expected an array of shape (H, W), or (H, W, C) with C from 1 to 4, "
                f"not {array.shape}"
            )
        check_size(array.shape[1], array.shape[0], max_pixels)
        array = np.asarray(array)
        if array.shape[2] % 2:
            return cls(array, None, metadata or {})
        return cls(array[..., :-1], array[..., -1], metadata or {})
