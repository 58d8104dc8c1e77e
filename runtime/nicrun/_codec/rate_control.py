"""Find the quality whose file just fits a size."""

import math
from collections.abc import Callable

from .._errors import NicError, notify
from .._format.quality import TOP

_NEAR_ENOUGH, _PROMISED, _AIM = 0.98, 0.97, 0.992  # Fractions of the limit.
_USUAL_SLOPE = 2.6 / TOP  # Of log(size) against quality. It only sets the second try.
_MAX_PASSES = 20


def fit(encode: Callable[[int], bytes], limit: int, pixels: int) -> bytes:
    """The secant method on log(size), kept between what is known to fit and known not to."""
    fits, too_big = -1, TOP + 1
    best = b""
    quality, slope = TOP // 2, _USUAL_SLOPE
    last: tuple[int, int] | None = None
    for attempt in range(_MAX_PASSES):
        data = encode(quality)
        size = len(data)
        if size <= limit:
            fits, best = quality, max(best, data, key=len)
        else:
            too_big = quality
        if len(best) >= _NEAR_ENOUGH * limit or too_big - fits == 1:
            break
        if last:
            slope = max(math.log(size / last[1]) / (quality - last[0]), slope / 16)
        last = quality, size
        guess = min(max(quality + round(math.log(_AIM * limit / size) / slope), 0), TOP)
        if attempt >= 4 and not best:
            quality = 0
        elif attempt < 6 and fits < guess < too_big:
            quality = guess
        else:
            quality = (fits + too_big) // 2
    if not best:
        raise NicError(
            f"{limit:,} bytes is too few: the smallest possible size for this picture is "
            f"{size} bytes ({8 * size / pixels:.4f} bpp), at quality 0"
        )
    if fits == TOP and len(best) < _PROMISED * limit:
        notify(f"quality 100 takes only {len(best):,} of the {limit:,} bytes allowed")
    return best
