"""The export's self-check: the runtime, on the graphs, against PyTorch at sizes never traced."""

from collections.abc import Iterable

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, CpuBackend, Decoding, Picture, _kernels, encoding, probe

from .reference import Reference

MAX_SCALE_ERROR = 1e-3
_MOST_PIXELS = 8192  # Along a tile's side.
_RESIDUAL_TOLERANCE = 1e-2  # Of a quantisation step, plus a relative part for large values.


class Comparison:
    """Runs the graphs on the reference's symbols, and keeps the errors."""

    def __init__(self, backend: CpuBackend, reference: Reference, slack: float = 1) -> None:
        manifest, self._slack = backend.bundle.manifest, slack
        self.flips: list[float] = []  # How far from a tie is each value that we round otherwise.
        self._stages, self._expected = manifest.stages, iter(reference.exchanges)
        self.scale_errors = [0.0] * len(self._stages)  # Each stage's largest.
        self.faults: list[str] = []  # In the chain's order, so the first is the cause.
        steps = encoding.Steps(backend, Picture(reference.image), reference.quality)
        try:
            file = _kernels.File(steps.file([steps.tile(0, self.exchange)]), 1 << 62, False)
        except NicError as error:
            raise NicError([*self.faults, str(error)][0]) from None
        for decoder in (d for d in manifest.decoders if d.name in reference.pixels):
            pixels = Decoding(backend, file, decoder).pixels()
            if (gap := np.abs(reference.pixels[decoder.name].astype(int) - pixels).max()) > 1:
                self.faults.append(f"the decoder {decoder.name} is off by {gap} levels")

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        expected, bins = next(self._expected), self._stages[stage].bins
        if bins and log_scale is not None and expected.log_scale is not None:
            error = probe.scale_error(bins, log_scale, expected.log_scale)
            self.scale_errors[stage] = max(self.scale_errors[stage], error)
            if error > MAX_SCALE_ERROR:
                self.faults.append(f"stage {stage}'s log(scale) is off by {error:.2g}")
        error = float(np.abs(expected.residual - target).max())
        if not error <= self._slack * (
            _RESIDUAL_TOLERANCE + 1e-4 * np.abs(expected.residual).max()
        ):
            self.faults.append(f"stage {stage}'s values are off by {error:.2g}")
        distances = np.abs(target - expected.symbols) - 0.5
        self.flips += distances[np.rint(np.asarray(target)) != expected.symbols].tolist()
        out[...] = expected.symbols


def untiled(bundle: Bundle, pane: int | None = None) -> CpuBackend:
    """It runs the row programs, if there are any yet."""
    align = bundle.manifest.align
    return CpuBackend(bundle.changed(tile=_MOST_PIXELS // align * align, pane=pane), programs=True)


def against(bundle: Bundle, references: Iterable[Reference]) -> float:
    """Returns the largest error in log(scale)."""
    backend, worst = untiled(bundle), 0.0
    for reference in references:
        try:
            comparison = Comparison(backend, reference)
            if comparison.faults:
                raise NicError(comparison.faults[0])
        except NicError as error:
            height, width, _ = reference.image.shape
            raise NicError(
                f"the export disagrees with PyTorch at {width}x{height}: {error}; "
                "look for a size or a branch that tracing has frozen"
            ) from None
        worst = max(worst, *comparison.scale_errors)
    return worst


def scale_errors(bundle: Bundle, reference: Reference) -> list[float]:
    """Each stage's largest error in log(scale), which is not judged."""
    return Comparison(untiled(bundle), reference).scale_errors
