"""What a caller asks of one encode, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

from .._errors import NicError
from .._format import quality as _quality
from .._format.manifest import Manifest

MOST_EFFORT = 5
TUNES = ("perceptual", "psnr")
Progress = Callable[[int, int], None]  # Gets the steps done, and their total.


def whole(name: str, value: object, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= highest:
        raise NicError(f"{name} must be a whole number from 1 to {highest:,}, not {value!r}")
    return int(value)


@dataclass(frozen=True)
class Request:
    quality: float | None = None
    bpp: float | None = None
    max_bytes: int | None = None
    lmbda: float | None = None
    lossless: bool | None = None
    effort: int = 1
    tune: str | None = None
    alpha_quality: float = 100
    may_layer: bool = True

    def __post_init__(self) -> None:
        if self._rates > 1:
            raise NicError("give only one of quality, bpp, max_bytes and lmbda")
        if self.lossless not in (None, True, False):
            raise NicError(f"lossless must be True, False or None, not {self.lossless!r}")
        if self.lossless and (self.quality is not None or self.lmbda is not None):
            raise NicError("a lossless file has no quality; give only one of the two")
        if _quality.number("alpha_quality", self.alpha_quality, 0, 100) < 100 and self.lossless:
            raise NicError("a lossless file has exact alpha; give only one of the two")
        whole("effort", self.effort, MOST_EFFORT)
        if self.tune is not None and not (isinstance(self.tune, str) and self.tune in TUNES):
            raise NicError(f"tune must be {' or '.join(TUNES)}, not {self.tune!r}")

    @property
    def _rates(self) -> int:
        return sum(x is not None for x in (self.quality, self.bpp, self.max_bytes, self.lmbda))

    def limit(self, pixels: int) -> int | None:
        """The most bytes that the file may have."""
        if self.bpp is not None:
            return max(math.floor(_quality.number("bpp", self.bpp, 1e-9, 1e9) * pixels / 8), 1)
        return None if self.max_bytes is None else whole("max_bytes", self.max_bytes, 1 << 62)

    def check_against(self, manifest: Manifest) -> None:
        if not manifest.analysis:
            cause = f"the pack {manifest.name} only decodes; use its bundle, or pack that again"
            raise NicError(cause, "UNSUPPORTED")
        if manifest.rate is None and self._rates:
            raise NicError(
                f"this {manifest.name} bundle has only one rate, so it takes no quality or "
                "size; for several rates, export their checkpoints together"
            )
        if self.effort > 1 and not manifest.gradient_file:
            raise NicError(
                f"this {manifest.name} bundle has no gradient graph, so it takes no effort above "
                "1; the default model, and what is trained from it, has one"
            )
        if self.tune not in (None, manifest.tune):
            own = f"is tuned for {manifest.tune}" if manifest.tune else "has no tunes"
            raise NicError(
                f"this {manifest.name} bundle {own}, so it cannot be tuned for {self.tune}; "
                "leave out the tune, or the bundle"
            )

    def stored_quality(self, manifest: Manifest) -> int:
        """Where no size is asked for."""
        if manifest.rate is None:
            return 0
        if self.lmbda is not None:
            return _quality.from_lambda(manifest.rate, self.lmbda)
        return _quality.stored_or_default(self.quality)
