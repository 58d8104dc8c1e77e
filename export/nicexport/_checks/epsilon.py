"""How wide a bundle's guard must be, from its errors against PyTorch in float64."""

from dataclasses import replace

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, _kernels
from nicrun._format.manifest import Manifest
from nictrain import Model

from . import agreement
from .reference import Reference

_LEAST = 3e-5
_MARGIN = 8  # Times the largest error seen. The probe allows a backend half of epsilon.
_MOST = _MARGIN * agreement.MAX_SCALE_ERROR
_BRIGHT_MARGIN = 4  # That error is already near the worst of any picture.
_BRIGHT_SIDE = 256


def guarded(bundle: Bundle, exact: Model, scale_error: float) -> Manifest:
    """With the least epsilon, and what each stage needs at the lowest and highest qualities.

    That is measured on a bright, flat picture. Its values are large and its differences small, so
    float32's rounding shows most there.
    """
    if exact._exact:
        if scale_error:
            raise NicError(f"the priors must be exact, and log(scale) is off by {scale_error:.1e}")
        return bundle.manifest
    manifest = replace(bundle.manifest, epsilon_code=_code(max(_LEAST, _MARGIN * scale_error)))
    image = _bright(max(1, _BRIGHT_SIDE // manifest.align) * manifest.align)
    codes = []
    for quality in manifest.probe_qualities:
        try:
            reference = Reference.of(exact, manifest, image, quality, pixels_too=False)
        except NicError:  # It overflows, so no encoder writes a file of it.
            return manifest
        errors = agreement.scale_errors(bundle, reference)
        # One picture is a small sample, and a stage shares its inputs with those beside it.
        nearby = (max(errors[max(0, stage - 1) : stage + 2]) for stage in range(len(errors)))
        codes.append([_code(min(_MOST, _BRIGHT_MARGIN * error)) for error in nearby])
    stages = [
        replace(stage, bright_epsilon_codes=ends)
        for stage, *ends in zip(manifest.stages, codes[0], codes[-1], strict=True)
    ]
    return replace(manifest, stages=stages)


def _code(epsilon: float) -> int:
    return next(code for code in range(256) if _kernels.epsilon_of(code) >= epsilon)


def _bright(side: int) -> np.ndarray:
    """White, with a lower half of faint patches, and a few dark spots."""
    random, (rows, columns) = np.random.RandomState(0), np.indices((side, side))
    faint = random.randint(0, 6, (side, side, 3))[rows // 64, columns // 64]
    image = 255 - faint * (rows >= side // 2)[..., None]
    image[(random.rand(side, side) < 0.01)[rows // 8, columns // 8]] = 55
    return np.asarray(image, np.uint8, order="C")
