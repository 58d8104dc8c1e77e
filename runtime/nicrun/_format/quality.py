"""What follows from a quality: the lambda that the graphs take, and the guard's epsilon."""

import math
from numbers import Real

from .._errors import NicError
from .container import QUALITY_STEPS, epsilon_of
from .manifest import Manifest, Rate

DEFAULT = 70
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


def stage_codes(manifest: Manifest, quality: int) -> bytes:
    """The stages' epsilon codes, up to the last that needs more than the bundle's least.

    `quality` is as stored. Codes are logarithmic, and errors grow as a power of lambda.
    """
    ends = (stage.bright_epsilon_codes or (0, 0) for stage in manifest.stages)
    needed = (math.ceil(low + (high - low) * quality / TOP) for low, high in ends)
    least = manifest.epsilon_code
    return bytes(max(least, code) for code in needed).rstrip(bytes([least]))


def largest_epsilon(manifest: Manifest) -> float:
    """Of any stage, at any quality."""
    codes = stage_codes(manifest, 0) + stage_codes(manifest, TOP)
    return epsilon_of(max(codes, default=manifest.epsilon_code))


def epsilon_range(manifest: Manifest) -> str:
    ends = {epsilon_of(manifest.epsilon_code), largest_epsilon(manifest)}
    return " to ".join(f"{epsilon:.1e}" for epsilon in sorted(ends))


def _warp(rate: Rate, value: float) -> float:
    return float(value**rate.power) if rate.power else math.log(value)
