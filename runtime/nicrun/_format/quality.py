"""Qualities, and the lambdas and epsilons that go with them."""

import math
from numbers import Real

from .. import _kernels
from .._errors import NicError
from .manifest import Manifest, Rate

DEFAULT = _kernels.DEFAULT_QUALITY
STEPS = 100  # Stored qualities are hundredths.
TOP = 100 * STEPS


def number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise NicError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def stored(quality: object) -> int:
    return round(number("the quality", quality, 0, 100) * STEPS)


def stored_or_default(quality: object) -> int:
    return stored(DEFAULT if quality is None else quality)


def to_lambda(rate: Rate | None, quality: int) -> float:
    """In float64, for PyTorch. `quality` is as stored. A fixed-rate model ignores the result."""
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


def largest_epsilon(manifest: Manifest) -> float:
    """Of any stage, at any quality."""
    codes = [code for stage in manifest.stages for code in stage.bright_epsilon_codes]
    return _kernels.epsilon_of(max([manifest.epsilon_code, *codes]))


def epsilon_range(manifest: Manifest) -> str:
    ends = {_kernels.epsilon_of(manifest.epsilon_code), largest_epsilon(manifest)}
    return " to ".join(f"{epsilon:.1e}" for epsilon in sorted(ends))


def _warp(rate: Rate, value: float) -> float:
    return float(value**rate.power) if rate.power else math.log(value)
