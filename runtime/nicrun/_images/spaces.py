"""A colour space, however it was declared, and the way from one to an ICC profile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import notify
from . import depth, icc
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
_UNSPECIFIED, _HDR = 2, {16: depth.PQ, 18: depth.HLG}
_NEARLY_LINEAR = 0.33  # The light at half of the scale. sRGB has 0.21.


def srgb(x: np.ndarray) -> np.ndarray:
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def to_srgb(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light.clip(0) ** (1 / 2.4) - 0.055)


# Viewers show the curves of video cameras (1, 6, 14 and 15) as sRGB's. HDR's are the decoder's.
_CURVES: dict[int, Curve] = {
    **dict.fromkeys((1, _UNSPECIFIED, 6, 13, 14, 15, *_HDR), srgb),
    **{4: icc.power(2.2), 5: icc.power(2.8), 8: icc.power(1)},
    17: lambda x: 52.37 / 48 * x**2.6,
}


@dataclass(frozen=True)
class Space:
    matrix: np.ndarray | None  # As icc.colorants gives it. None is sRGB's.
    curves: Sequence[Curve]
    profile: bytes | None = None  # If it was declared as one.
    numbers: tuple[int, int] = (0, 0)  # Its primaries and transfer, if it was declared by those.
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
        return cls(space.matrix, space.curves, None, (primaries % 256, transfer % 256), narrow)

    @classmethod
    def of_profile(cls, profile: bytes) -> "Space":
        numbers = icc.tags_of(profile).get(b"cicp", b"")[8:10]
        if len(numbers) == 2 and numbers[1] in _HDR:
            return replace(cls.of_numbers(numbers[0], numbers[1]), profile=profile)
        matrix, curves = icc.read(profile) or (None, [srgb])
        return cls(matrix, curves, profile)

    @property
    def tone(self) -> int:
        """Eight bits of nearly linear light would have too few for the shadows."""
        if hdr := _HDR.get(self.numbers[1]):
            return hdr
        is_linear = self.curves[0](np.array(0.5)) > _NEARLY_LINEAR
        return depth.LINEAR if is_linear else depth.AS_IT_IS

    @property
    def hdr(self) -> bool:
        return self.numbers[1] in _HDR

    def own_profile(self, gray: bool) -> bytes | None:
        """Of the samples as they are. None is sRGB."""
        if self.profile:
            return self.profile
        if self.hdr:
            return icc.write(None if gray else self._colorants, self.curves, self.numbers)
        return self._profile_with(self.curves, gray)

    def shown_profile(self, gray: bool) -> bytes | None:
        """Of deep samples, once they are shown in 8 bits."""
        if self.tone == depth.AS_IT_IS:
            return self.own_profile(gray)
        ramp = np.linspace(0, 1, 9)
        if self.hdr or all(np.allclose(curve(ramp), ramp, atol=1e-3) for curve in self.curves):
            return self._profile_with([srgb], gray)
        return self._profile_with([_after_srgb(curve) for curve in self.curves], gray)

    @property
    def _colorants(self) -> np.ndarray:
        return icc.colorants(SRGB_POINTS) if self.matrix is None else self.matrix

    def _profile_with(self, curves: Sequence[Curve], gray: bool) -> bytes | None:
        if list(curves) == [srgb] and (gray or self.matrix is None):
            return None
        return icc.write(None if gray else self._colorants, curves)


def _after_srgb(curve: Curve) -> Curve:
    return lambda x: curve(srgb(x))
