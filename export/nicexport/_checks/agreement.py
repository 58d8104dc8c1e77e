"""The export's self-check: the runtime, on the graphs, against PyTorch at sizes never traced."""

from collections.abc import Iterable

import numpy as np

from nicrun import NicError
from nicrun._for_export import IMAGE, PIXELS, Bundle, CpuBackend, chain, probe

from .reference import Exchange, Reference

MAX_SCALE_ERROR = 1e-3
_RESIDUAL_TOLERANCE = 1e-2  # Of a quantisation step, plus a relative part for large values.


class _Measurement:
    """Answers with the reference's symbols, and keeps each stage's largest error in log(scale)."""

    def __init__(self, bundle: Bundle, reference: Reference) -> None:
        self._stages, self._expected = bundle.manifest.stages, iter(reference.exchanges)
        self.errors = [0.0] * len(self._stages)

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        expected, bins = next(self._expected), self._stages[stage].bins
        if bins and log_scale is not None and expected.log_scale is not None:
            error = probe.scale_error(bins, log_scale, expected.log_scale)
            self.errors[stage] = max(self.errors[stage], error)
        self._judge(stage, expected, target)
        out[...] = expected.symbols

    def accept(self, stage: int) -> bool:
        return True

    def _judge(self, stage: int, expected: Exchange, target: np.ndarray | None) -> None:
        pass


class _Comparison(_Measurement):
    def _judge(self, stage: int, expected: Exchange, target: np.ndarray | None) -> None:
        if self.errors[stage] > MAX_SCALE_ERROR:
            raise NicError(f"stage {stage}'s log(scale) is off by {self.errors[stage]:.2g}")
        error = float(np.abs(expected.residual - target).max())
        if not error <= _RESIDUAL_TOLERANCE + 1e-4 * np.abs(expected.residual).max():
            raise NicError(f"stage {stage}'s values are off by {error:.2g}")


def against(bundle: Bundle, references: Iterable[Reference]) -> float:
    """Returns the largest error in log(scale). It runs the row programs, if there are any yet."""
    backend, worst = CpuBackend(bundle, programs=True), 0.0
    for reference in references:
        comparison = _Comparison(bundle, reference)
        try:
            _run(backend, reference, comparison)
        except NicError as error:
            height, width, _ = reference.image.shape
            raise NicError(
                f"the export disagrees with PyTorch at {width}x{height}: {error}; "
                "look for a size or a branch that tracing has frozen"
            ) from None
        worst = max(worst, *comparison.errors)
    return worst


def scale_errors(bundle: Bundle, reference: Reference) -> list[float]:
    """Each stage's largest error in log(scale), which is not judged."""
    _run(CpuBackend(bundle, programs=True), reference, found := _Measurement(bundle, reference))
    return found.errors


def _run(backend: CpuBackend, reference: Reference, party: _Measurement) -> None:
    manifest, (height, width, _) = backend.bundle.manifest, reference.image.shape
    with backend.workspace((height // manifest.align, width // manifest.align)) as space:
        space.input(IMAGE)[0] = reference.image
        chain.set_quality(space, manifest, reference.quality)
        space.run([manifest.analysis], [])
        chain.walk(backend, space, manifest, reference.quality, party, encoding=True)
        for decoder in (d for d in manifest.decoders if d.name in reference.pixels):
            (pixels,) = space.run([manifest.latent, decoder.graph], [PIXELS])
            error = np.abs(pixels.astype(int) - reference.pixels[decoder.name]).max()
            if error > 1:
                raise NicError(f"the decoder {decoder.name} is off by {error} levels")
