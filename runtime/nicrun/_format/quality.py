"""Between a quality and the lambda that a variable-rate model's graphs take."""

import math
from numbers import Real

from .._errors import NicError
from .container import QUALITY_STEPS
from .manifest import Rate

DEFAULT = 50
TOP = 100 * QUALITY_STEPS


def number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise NicError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def stored(quality: object) -> int:
    return round(number("the quality", quality, 0, 100) * QUALITY_STEPS)


def to_lambda(rate: Rate | None, quality: int) -> float:
    """`quality` is as stored. A fixed-rate model ignores the result."""
    if rate is None:
        return 1.0
    low, high = _warp(rate, rate.low), _warp(rate, rate.high)
    warped = low + (high - low) * quality / TOP
    if rate.stepped:
        return float(1 + ((int(high) - 1) * quality + TOP // 2) // TOP)
    return float(warped ** (1 / rate.power)) if rate.power else math.exp(warped)


def from_lambda(rate: Rate, value: object) -> int:
    low, high = _warp(rate, rate.low), _warp(rate, rate.high)
    warped = _warp(rate, number("lambda", value, rate.low, rate.high))
    return round((warped - low) / (high - low) * TOP)


def _warp(rate: Rate, value: float) -> float:
    return float(value**rate.power) if rate.power else math.log(value)
