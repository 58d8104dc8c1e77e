"""A bundle's known-answer test, which a backend must pass before it touches a file.

probe.bin holds, for each of the manifest's probe qualities: for each exchange of the chain, the
log(scale) as float32 if it has one, then the symbols as int32; then each decoder's pixels. The
answers come from the PyTorch model in float64.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._backends.base import Backend
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.manifest import PIXELS, Bins, Decoder
from . import chain

# An FP16 synthesis may be a few levels off. A wrong one is far more.
PIXEL_TOLERANCE = 4
# FP16 priors only have to agree with themselves, so this just finds a broken engine.
_FP16_SCALE_TOLERANCE = 0.25


def scale_error(bins: Bins, a: np.ndarray, b: np.ndarray) -> float:
    """The largest difference in log(scale) that could change a table. NaN counts as infinite."""
    low, high = bins.low, bins.low + bins.count * bins.step
    errors = np.abs(a.clip(low, high).astype(np.float64) - b.clip(low, high))
    if bins.shifts:  # The means follow, and have the same guard.
        errors[:, a.shape[1] // 2 :] = np.abs(a - b)[:, a.shape[1] // 2 :]
    error = errors.max()
    return float(np.nan_to_num(error, nan=np.inf))


@dataclass
class Outcome:
    # Two backends that are each within epsilon / 2 of the answer are within epsilon of each other.
    allowed: float
    scale_error: float = 0.0
    pixel_error: int = 0

    def fault(self) -> str | None:
        if self.scale_error > self.allowed:
            return (
                f"its log(scale) is off by {self.scale_error:.1e}, where {self.allowed:.1e} is "
                "allowed; priors need true FP32, with TF32 off"
            )
        if self.pixel_error > PIXEL_TOLERANCE:
            return f"its pixels are off by up to {self.pixel_error} levels"
        return None


class _Replay:
    def __init__(self, bundle: Bundle) -> None:
        self._stages = bundle.manifest.stages
        self._data, self._at = bundle.read("probe.bin"), 0
        self.outcome = Outcome(bundle.epsilon / 2)

    def take(self, shape: tuple[int, ...], dtype: str) -> np.ndarray:
        try:
            values = np.frombuffer(self._data, dtype, int(np.prod(shape)), self._at)
        except ValueError:
            raise NicError("the bundle's probe.bin is too short for its manifest") from None
        self._at += values.nbytes
        return values.reshape(shape)

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        bins = self._stages[stage].bins
        if bins and log_scale is not None:
            error = scale_error(bins, log_scale, self.take(log_scale.shape, "<f4"))
            self.outcome.scale_error = max(self.outcome.scale_error, error)
        out[...] = self.take(out.shape, "<i4")

    def accept(self, stage: int) -> bool:
        return True


def run(bundle: Bundle, backend: Backend, decoders: Sequence[Decoder]) -> Outcome:
    """Measure a backend's priors, and these of the bundle's decoders."""
    manifest = bundle.manifest
    grid = manifest.probe_grid[0], manifest.probe_grid[1]
    replay = _Replay(bundle)
    if backend.engine_id:
        replay.outcome.allowed = _FP16_SCALE_TOLERANCE
    for quality in manifest.probe_qualities:
        with backend.workspace(grid) as space:
            chain.walk(backend, space, manifest, quality, replay)
            for decoder in manifest.decoders:
                answer = replay.take(manifest.tensors[PIXELS].at(grid), "u1")
                if decoder in decoders:
                    (pixels,) = space.run([manifest.latent, decoder.graph], [PIXELS])
                    error = int(np.abs(pixels.astype(np.int16) - answer).max())
                    replay.outcome.pixel_error = max(replay.outcome.pixel_error, error)
    return replay.outcome


def require(bundle: Bundle, backend: Backend, decoders: Sequence[Decoder]) -> None:
    if fault := run(bundle, backend, decoders).fault():
        raise NicError(f"the {backend.name} backend fails the bundle's probe: {fault}")
