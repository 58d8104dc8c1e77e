"""From deep samples to the bytes that are coded: exactly, or for the network."""

import zlib

import numpy as np

from .._errors import NicError
from . import depth
from .deep import STRIP_PIXELS, Kept
from .depth import Depth
from .spaces import srgb, to_srgb

_KNOTS = 65
_NARROW = 0.25  # A picture that spans less of its range than this is stretched.
_RARE = 5e-5  # The share of samples, such as hot pixels, that do not count for that at each end.
_TAILS = 4  # How firmly the samples beyond the range are pressed together.
_DITHER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) - 7.5) / 16


def exactly(kept: Kept) -> tuple[Depth, list[np.ndarray]]:
    """The planes of its codes' bytes, from the highest down."""
    samples = kept.samples
    if samples.dtype.kind != "f":
        low, high = int(samples.min()), int(samples.max())
        if high - low < 1 << 16 and max(high, -low) < (1 << 24) - (1 << 16):
            return _of_whole_numbers(kept, low, high)
    floats = np.ascontiguousarray(samples, "<f4")
    if not np.array_equal(floats, samples):
        raise NicError(
            f"a lossless file holds up to float32, and these {samples.dtype} samples need more",
            "UNSUPPORTED",
        )
    planes = [floats[..., None].view(np.uint8)[..., byte] for byte in (3, 2, 1, 0)]
    return kept.depth._replace(code_bits=depth.RAW_FLOAT), planes


def _of_whole_numbers(kept: Kept, low: int, high: int) -> tuple[Depth, list[np.ndarray]]:
    """In the fewest bits: many files have fewer than 16, stretched or shifted to fill them."""
    used = np.zeros(high - low + 1, bool)
    used[(above := (kept.samples - kept.samples.dtype.type(low)).astype(np.uint16))] = True
    values = low + np.flatnonzero(used)
    for bits in range(8, 17):
        top = (1 << bits) - 1
        for first, last in (0, 65535), (0, top << 16 - bits), (low, low + top):
            table = np.rint((np.arange(low, high + 1) - first) * (top / (last - first)))
            back = np.rint(first + table[used].clip(0, top) / top * (last - first))
            if np.array_equal(back, values):
                codes, rest = table.clip(0, top).astype(np.uint16)[above], bits - 8
                planes = [codes >> rest, codes & (1 << rest) - 1][: 1 + (rest > 0)]
                described = kept.depth._replace(code_bits=bits, knots=(first, last))
                return described, [plane.astype(np.uint8) for plane in planes]
    raise AssertionError("16 bits hold them")


def may_be_smaller_exactly(kept: Kept, size: int) -> bool:
    """A few rows spare nearly every photo the attempt."""
    rows = np.ascontiguousarray(kept.samples[::32])
    steps = np.diff(rows.view(np.uint8).reshape(*rows.shape[:2], -1), axis=1)
    return len(zlib.compress(steps.tobytes(), 1)) * len(kept.samples) / len(rows) < 8 * size


def nearly(kept: Kept) -> tuple[Depth, np.ndarray, np.ndarray | None]:
    """The codes of its colours, dithered so that they have no bands, and its alpha as uint16."""
    samples, colours = kept.samples, 1 if kept.samples.shape[2] < 3 else 3
    height, width, _ = samples.shape
    knots = _knots(samples[..., :colours], kept.depth)
    codes = np.empty((height, width, colours), np.uint8)
    rows = max(1, STRIP_PIXELS // width)
    for top in range(0, height, rows):
        strip = samples[top : top + rows, :, :colours]
        dither = _DITHER[np.arange(top, top + len(strip))[:, None] % 4, np.arange(width) % 4]
        levels = np.interp(strip, knots, np.linspace(0, 255, len(knots)))
        codes[top : top + rows] = np.rint(levels + dither[..., None])
    alpha = None
    if samples.shape[2] > colours:
        share = (samples[..., -1].astype(np.float32) / kept.depth.opaque).clip(0, 1)
        alpha = np.rint(65535 * share).astype(np.uint16)
    return kept.depth._replace(knots=tuple(knots.tolist())), codes, alpha


def _knots(colour: np.ndarray, described: Depth) -> np.ndarray:
    """The network gets what the eye would, and beyond white a logarithm."""
    black, white, is_linear = described.black, described.white, described.tone == depth.LINEAR
    step = 1 + int((colour[..., 0].size / STRIP_PIXELS) ** 0.5)
    ends = np.array([colour.min(), colour.max()], float)
    low, high = np.quantile(colour[::step, ::step].astype(float), [_RARE, 1 - _RARE])
    low, high = (low, high) if high > low else ends
    if 0 < high - low < _NARROW * (white - black) * (_NARROW if is_linear else 1):
        black, white = low, high

    shares = (ends - black) / (white - black)
    within = shares.clip(0, 1)
    beyond = np.sign(shares - within) * np.log1p(_TAILS * np.abs(shares - within)) / _TAILS
    first, last = (to_srgb(within) if is_linear else within) + beyond
    if not is_linear and not beyond.any():
        return np.array([black, white] if high > low else [low, low + white - black], np.float32)
    places = np.linspace(min(first, 0), max(last, 1), _KNOTS)
    within = places.clip(0, 1)
    beyond = np.sign(places - within) * np.expm1(_TAILS * np.abs(places - within)) / _TAILS
    shares = (srgb(within) if is_linear else within) + beyond
    return (black + shares * (white - black)).astype(np.float32)
