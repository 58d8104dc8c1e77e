"""Samples of more than 8 bits: as a file has them, and as they are kept."""

from dataclasses import dataclass, replace

import numpy as np

from .. import _kernels
from .._errors import NicError
from . import depth
from .depth import Depth
from .spaces import Space

STRIP_PIXELS = 1 << 20


@dataclass(frozen=True)
class Kept:
    samples: np.ndarray  # (H, W, C), with any alpha last. It is of the depth's type.
    depth: Depth
    profile: bytes | None = None  # Theirs, which may not be that of the picture in 8 bits.

    def shown(self, top: int, bottom: int) -> np.ndarray:
        """In 0...255, as a decoder would give them."""
        values = np.array(self.samples[top:bottom], np.float32, order="C")
        _kernels.show_samples(self.depth.pack(), values)
        return values


@dataclass(frozen=True)
class Deep:
    samples: np.ndarray  # (H, W, C), with any alpha last.
    colours: int
    full: float  # The value of white, by the type.
    inverted: bool = False  # White is zero.
    premultiplied: bool = False

    @classmethod
    def of_array(cls, array: np.ndarray) -> "Deep":
        samples = np.atleast_3d(array)
        full = 1 if array.dtype.kind == "f" else np.iinfo(array.dtype).max
        return cls(samples, 1 if samples.shape[2] < 3 else 3, full)

    @property
    def fits_bytes(self) -> bool:
        return self.samples.dtype.kind != "f" and self.full <= 255

    @property
    def is_exact(self) -> bool:
        """Whether `kept` has these very samples, or ones that lead back to them."""
        return not self.premultiplied and not (self.inverted and self.samples.dtype.kind == "f")

    def in_bytes(self) -> np.ndarray:
        values = self._straight().samples.astype(np.float32) * np.float32(255 / self.full)
        return np.rint(values.clip(0, 255)).astype(np.uint8)

    def kept(self, space: Space | None) -> Kept:
        if not np.isfinite(self.samples).all():
            raise NicError("the image holds NaN or infinite values; replace them first")
        own = self._straight()
        samples, full = own.samples, own.full
        bits = min(int(full).bit_length(), 16)
        if samples.dtype.kind == "u" and samples.itemsize <= 2 and full != 65535:
            stretched = np.rint(np.arange(1 << 16) * (65535 / full)).clip(0, 65535)
            samples, full = stretched.astype(np.uint16)[samples], 65535
        if samples.dtype.name not in depth.TYPES:
            samples = samples.astype(np.float64)
        samples = samples.astype(samples.dtype.name, copy=False)  # In this processor's byte order.
        black, white = replace(own, samples=samples, full=full)._range()
        numbers, narrow = (space.numbers, space.narrow) if space else ((0, 0), False)
        if narrow:
            black, white = 16 / 255 * full, 235 / 255 * full
        kind, tone = depth.TYPES.index(samples.dtype.name), space.tone if space else depth.AS_IT_IS
        described = Depth(kind, bits, *numbers, narrow, 8, tone, black, white, full)
        return Kept(samples, described, space.own_profile(self.colours == 1) if space else None)

    def _straight(self) -> "Deep":
        """With black at zero, and alpha not multiplied in."""
        if not self.inverted and not self.premultiplied:
            return self
        samples = self.samples.astype(np.float64)
        colour, alpha = samples[..., : self.colours], samples[..., self.colours :]
        if self.premultiplied and alpha.size:
            np.divide(colour * self.full, alpha, out=colour, where=alpha > 0)
        if self.inverted:
            colour[...] = max(self.full, colour.max()) - colour
        if self.samples.dtype.kind != "f":
            samples = np.rint(samples).clip(None, max(self.full, self.samples.max()))
        return Deep(samples.astype(self.samples.dtype), self.colours, self.full)

    def _range(self) -> tuple[float, float]:
        """What 8 bits show. A few floats may lie past white, and other data is on its own scale."""
        colour = self.samples[..., : self.colours]
        low, high = min(0.0, float(colour.min())), max(self.full, float(colour.max()))
        if high - low > 1e37:
            raise NicError("the image holds values beyond 1e37; replace them first")
        if colour.dtype.kind == "f" and (low, high) != (0, self.full):
            outside = np.count_nonzero((colour < 0) | (colour > self.full))
            if 2 * outside <= np.count_nonzero(colour):
                return 0.0, self.full
        return low, high
