"""PSNR and MS-SSIM of 8-bit RGB pictures (H, W, 3)."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_PSNR_IF_EQUAL = 100.0
_LEVEL_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # Wang, Simoncelli and Bovik, 2003.
_TAPS = np.exp(-((np.arange(11) - 5) ** 2) / (2 * 1.5**2))
_TAPS /= _TAPS.sum()


def psnr(a: np.ndarray, b: np.ndarray) -> float:
    error = float(np.square(a.astype(np.int32) - b).mean())
    return 10 * math.log10(255**2 / error) if error else _PSNR_IF_EQUAL


def ms_ssim(a: np.ndarray, b: np.ndarray) -> float | None:
    """As the pytorch-msssim package computes it. None if a side is too short for five levels."""
    if min(a.shape[:2]) <= 160:
        return None
    return float(np.mean([_one_channel(a[..., c], b[..., c]) for c in range(a.shape[2])]))


def _one_channel(a: np.ndarray, b: np.ndarray) -> float:
    x, y, product = a.astype(np.float64), b.astype(np.float64), 1.0
    for weight in _LEVEL_WEIGHTS:
        mean_x, mean_y = _blur(x), _blur(y)
        cross, squares = mean_x * mean_y, mean_x**2 + mean_y**2
        c1, c2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
        score = (2 * (_blur(x * y) - cross) + c2) / (_blur(x * x + y * y) - squares + c2)
        if weight == _LEVEL_WEIGHTS[-1]:
            score *= (2 * cross + c1) / (squares + c1)
        product *= max(float(score.mean()), 0.0) ** weight
        x, y = _halve(x), _halve(y)
    return product


def _blur(plane: np.ndarray) -> np.ndarray:
    for _ in range(2):
        plane = np.ascontiguousarray((sliding_window_view(plane, len(_TAPS), axis=0) @ _TAPS).T)
    return plane


def _halve(plane: np.ndarray) -> np.ndarray:
    plane = np.pad(plane, [(size % 2, 0) for size in plane.shape])
    return (plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]) / 4
