"""Samples of more than 8 bits, and the part of their range that becomes black to white."""

from dataclasses import dataclass

import numpy as np

from .._errors import NicError, notify


@dataclass(frozen=True)
class Deep:
    samples: np.ndarray  # (H, W, C), with any alpha last.
    colours: int
    full: float  # The value of white, by the type.
    inverted: bool = False  # White is zero.
    premultiplied: bool = False

    def range(self) -> tuple[float, float]:
        """A few values past white are clipped. Data on another scale is stretched to fit."""
        colour = self.samples[..., : self.colours]
        if not np.isfinite(colour).all():
            raise NicError("the image holds NaN or infinite values; replace them first")
        least, most = float(colour.min()), float(colour.max())
        low, high, note = min(0.0, least), max(self.full, most), ""
        if colour.dtype.kind == "f" and (low, high) != (0, self.full):
            outside = np.count_nonzero((colour < 0) | (colour > self.full))
            if 2 * outside <= np.count_nonzero(colour):
                low, high = 0.0, self.full
                note = f"; {outside:,} sample(s) in {least:g}..{most:g} are clipped"
        if self.full != 255 or (low, high) != (0, 255) or note:
            scaled = f"{low:g}..{high:g} is scaled to 0..255"
            notify(f"the image has more than 8 bits a sample, and {scaled}{note}")
        return (high, low) if self.inverted else (low, high)

    def rows(self, top: int, bottom: int, black: float, white: float) -> np.ndarray:
        """In 0...1."""
        values = self.samples[top:bottom].astype(np.float32)
        colour, alpha = values[..., : self.colours], values[..., self.colours :]
        alpha = np.nan_to_num(alpha / self.full).clip(0, 1)
        if self.premultiplied:
            colour = np.divide(colour, alpha, out=colour, where=alpha > 0)
        return np.dstack([((colour - black) / (white - black)).clip(0, 1), alpha])
