"""Bjøntegaard's delta rate, with PCHIP interpolation of log(rate) against a metric."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curve:
    bpp: list[float]
    scores: list[float]  # Higher is better.

    def frontier(self) -> tuple[np.ndarray, np.ndarray]:
        """The score and log(rate), both rising: a point that another beats is left out."""
        kept: list[tuple[float, float]] = []
        for bpp, loss in sorted(zip(self.bpp, (-s for s in self.scores), strict=True)):
            if not kept or -loss > kept[-1][0]:
                kept.append((-loss, math.log(bpp)))
        return np.array(kept)[:, 0], np.array(kept)[:, 1]


@dataclass(frozen=True)
class Delta:
    percent: float  # Negative means smaller files than the anchor's.
    span: tuple[float, float]  # The scores that it covers.


def bd_rate(curve: Curve, anchor: Curve, span: Sequence[float]) -> Delta | None:
    """Over the part of the span that both curves cover. None if there is none."""
    (x, y), (anchor_x, anchor_y) = curve.frontier(), anchor.frontier()
    low, high = max(span[0], x[0], anchor_x[0]), min(span[1], x[-1], anchor_x[-1])
    if low >= high:
        return None
    middles = low + (np.arange(2000) + 0.5) / 2000 * (high - low)
    gap = (pchip(x, y, middles) - pchip(anchor_x, anchor_y, middles)).mean()
    return Delta(100 * math.expm1(gap), (float(low), float(high)))


def pchip(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The monotone cubic of Fritsch and Butland through points that never fall."""
    h = np.diff(x)
    secant = np.maximum(np.diff(y) / h, 1e-300)
    slope = np.full(len(x), secant[0])
    if len(x) > 2:
        left, right = 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1]
        slope[1:-1] = (left + right) / (left / secant[:-1] + right / secant[1:])
        for end, inner in ((0, 1), (-1, -2)):
            estimate = (2 * h[end] + h[inner]) * secant[end] - h[end] * secant[inner]
            slope[end] = max(estimate / (h[end] + h[inner]), 0)
    i = np.clip(np.searchsorted(x, at) - 1, 0, len(h) - 1)
    t = (at - x[i]) / h[i]
    bend = (1 - t) * (slope[i] - secant[i]) - t * (slope[i + 1] - secant[i])
    return np.asarray(y[i] + h[i] * t * (secant[i] + (1 - t) * bend))
