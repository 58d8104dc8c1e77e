"""The export's self-check: the runtime, on the graphs, against PyTorch at sizes never traced."""

from collections.abc import Iterable

import numpy as np

from nicrun import NicError
from nicrun._for_export import IMAGE, PIXELS, Bundle, CpuBackend, chain, epsilon_of, probe

from .reference import Reference

_LEAST_EPSILON = 3e-5
_EPSILON_MARGIN = 8  # Times the largest error seen. The probe allows a backend half of epsilon.
_MAX_SCALE_ERROR = 1e-3
_RESIDUAL_TOLERANCE = 1e-2  # Of a quantisation step, plus a relative part for large values.


class _Comparison:
    def __init__(self, bundle: Bundle, reference: Reference) -> None:
        self._stages, self._expected = bundle.manifest.stages, iter(reference.exchanges)
        self.scale_error = 0.0

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        expected, bins = next(self._expected), self._stages[stage].bins
        if bins and log_scale is not None and expected.log_scale is not None:
            error = probe.scale_error(bins, log_scale, expected.log_scale)
            self.scale_error = max(self.scale_error, error)
            if error > _MAX_SCALE_ERROR:
                raise NicError(f"stage {stage}'s log(scale) is off by {error:.2g}")
        error = float(np.abs(expected.residual - target).max())
        if not error <= _RESIDUAL_TOLERANCE + 1e-4 * np.abs(expected.residual).max():
            raise NicError(f"stage {stage}'s values are off by {error:.2g}")
        out[...] = expected.symbols

    def accept(self, stage: int) -> bool:
        return True


def against(bundle: Bundle, references: Iterable[Reference]) -> float:
    """Returns the largest error in log(scale). It runs the row programs, if there are any yet."""
    manifest, backend = bundle.manifest, CpuBackend(bundle, programs=True)
    worst = 0.0
    for reference in references:
        height, width, _ = reference.image.shape
        comparison = _Comparison(bundle, reference)
        try:
            with backend.workspace((height // manifest.align, width // manifest.align)) as space:
                space.input(IMAGE)[0] = reference.image
                chain.set_quality(space, manifest, reference.quality)
                space.run([manifest.analysis], [])
                chain.walk(backend, space, manifest, reference.quality, comparison, encoding=True)
                for decoder in manifest.decoders:
                    (pixels,) = space.run([manifest.latent, decoder.graph], [PIXELS])
                    error = np.abs(pixels.astype(int) - reference.pixels[decoder.name]).max()
                    if error > 1:
                        raise NicError(f"the decoder {decoder.name} is off by {error} levels")
        except NicError as error:
            raise NicError(
                f"the export disagrees with PyTorch at {width}x{height}: {error}; "
                "look for a size or a branch that tracing has frozen"
            ) from None
        worst = max(worst, comparison.scale_error)
    return worst


def epsilon_code(scale_error: float) -> int:
    needed = max(_LEAST_EPSILON, _EPSILON_MARGIN * scale_error)
    return next(code for code in range(256) if epsilon_of(code) >= needed)
