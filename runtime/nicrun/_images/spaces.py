"""A colour space, however it was declared, and the way from one to 8 bits and an ICC profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import notify
from . import icc
from .icc import Curve

_D65, _C = (0.3127, 0.329), (0.31, 0.316)
# White, red, green and blue, by the numbers of ITU-T H.273.
PRIMARIES = {
    1: (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    4: (*_C, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    6: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    7: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    8: (*_C, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    10: (1 / 3, 1 / 3, 1, 0, 0, 1, 0, 0),
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    12: (*_D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    22: (*_D65, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),
}
SRGB_POINTS, ADOBE_POINTS = PRIMARIES[1], (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
_UNSPECIFIED, _PQ, _HLG = 2, 16, 18
_WHITE_NITS, _KNEE = 203, 0.6  # HDR's paper white, and the share of it that keeps its brightness.
_NEARLY_LINEAR = 0.33  # The light at half of the scale. sRGB has 0.21.


def srgb(x: np.ndarray) -> np.ndarray:
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def _to_srgb(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light.clip(0) ** (1 / 2.4) - 0.055)


def _pq(x: np.ndarray) -> np.ndarray:
    root = x ** (1 / 78.84375)
    nits = 10000 * ((root - 0.8359375).clip(0) / (18.8515625 - 18.6875 * root)) ** (
        1 / 0.1593017578
    )
    return nits / _WHITE_NITS


def _hlg(x: np.ndarray) -> np.ndarray:
    scene = np.where(x <= 0.5, x * x / 3, (np.exp((x - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return 1000 * scene**1.2 / _WHITE_NITS


# Viewers show the curves of video cameras (1, 6, 14 and 15) as sRGB's.
_CURVES: dict[int, Curve] = {
    **dict.fromkeys((1, _UNSPECIFIED, 6, 13, 14, 15), srgb),
    **{4: icc.power(2.2), 5: icc.power(2.8), 8: icc.power(1), _PQ: _pq, _HLG: _hlg},
    17: lambda x: 52.37 / 48 * x**2.6,
}


@dataclass(frozen=True)
class Space:
    matrix: np.ndarray | None  # As icc.colorants gives it. None is sRGB's.
    curves: Sequence[Curve]
    profile: bytes | None = None  # If it was declared as one.
    hdr: bool = False
    narrow: bool = False  # Black is at 16 and white at 235, of 255.

    @classmethod
    def of_points(cls, points: Sequence[float], curves: Sequence[Curve]) -> "Space":
        usual = np.allclose(points, SRGB_POINTS, atol=0.005)
        return cls(None if usual else icc.colorants(points), curves)

    @classmethod
    def of_numbers(cls, primaries: int, transfer: int, narrow: bool = False) -> "Space":
        """PNG's cICP, and the nclx of AVIF and HEIF."""
        if primaries not in (*PRIMARIES, _UNSPECIFIED) or transfer not in _CURVES:
            notify(
                f"the colour space (primaries {primaries}, transfer {transfer}) is not one that is "
                "known, so the colours may be off"
            )
        space = cls.of_points(PRIMARIES.get(primaries, SRGB_POINTS), [_CURVES.get(transfer, srgb)])
        return cls(space.matrix, space.curves, None, transfer in (_PQ, _HLG), narrow)

    @classmethod
    def of_profile(cls, profile: bytes) -> "Space":
        numbers = icc.tags_of(profile).get(b"cicp", b"")[8:10]
        if len(numbers) == 2 and numbers[1] in (_PQ, _HLG):
            return cls.of_numbers(numbers[0], numbers[1])
        matrix, curves = icc.read(profile) or (None, [srgb])
        return cls(matrix, curves, profile)

    def needs_new_curve(self, deep: bool) -> bool:
        """Eight bits of nearly linear light would have too few for the shadows."""
        return self.hdr or (deep and bool(self.curves[0](np.array(0.5)) > _NEARLY_LINEAR))

    def encoded(self, values: np.ndarray, deep: bool) -> np.ndarray:
        """From (H, W, C) in 0...1 to the same, for `final_profile`."""
        if self.narrow:
            values = ((255 * values - 16) / 219).clip(0, 1)
        if not self.needs_new_curve(deep):
            return values
        planes = enumerate(np.moveaxis(values, 2, 0))
        light = np.dstack([self.curves[i % len(self.curves)](plane) for i, plane in planes])
        if self.hdr:  # By the brightest channel, which keeps the hue.
            peak = light.max(2, keepdims=True).clip(_KNEE)
            light = light * (_KNEE + (1 - _KNEE) * (peak - _KNEE) / (peak + 1 - 2 * _KNEE)) / peak
        return _to_srgb(light.clip(0, 1))

    def final_profile(self, deep: bool, gray: bool) -> bytes | None:
        """None is sRGB."""
        changed = self.needs_new_curve(deep)
        if self.hdr:
            notify("the picture is HDR, which 8 bits cannot hold, so its highlights are compressed")
        if self.profile and not changed:
            return self.profile
        curves = [srgb] if changed else self.curves
        if list(curves) == [srgb] and (gray or self.matrix is None):
            return None
        matrix = icc.colorants(SRGB_POINTS) if self.matrix is None else self.matrix
        return icc.write(None if gray else matrix, curves)
