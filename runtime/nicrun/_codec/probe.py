"""A bundle's known-answer test, which a backend must pass before it touches a file.

probe.bin holds, for each of the manifest's probe qualities: for each run of symbols, the log(scale)
as float32 if it has one, then the symbols as int32; then each decoder's pixels. The answers come
from the PyTorch model in float64.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from .. import _kernels
from .._backends.base import Backend
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.manifest import Bins, Decoder
from .._images.picture import Picture
from .decoding import Decoding
from .encoding import Steps

# An FP16 synthesis may be a few levels off. A wrong one is far more.
PIXEL_TOLERANCE = 4
# FP16 priors only have to agree with themselves, so this just finds a broken engine.
_FP16_SCALE_TOLERANCE = 0.25


def scale_error(bins: Bins, a: np.ndarray, b: np.ndarray) -> float:
    """The largest difference in log(scale) that could change a table. NaN counts as infinite."""
    low, high = bins.low, bins.low + bins.count * bins.step
    errors = np.abs(a.clip(low, high).astype(np.float64) - b.clip(low, high))
    if bins.shifts:  # Any weights and the means follow, and have the same guard.
        scales = a.shape[1] // (3 if bins.components > 1 else 2)
        errors[:, scales:] = np.abs(a - b)[:, scales:]
    return float(np.nan_to_num(errors.max(), nan=np.inf))


@dataclass
class Outcome:
    # Two backends that are each within epsilon / 2 of the answer are within epsilon of each other.
    allowed: float
    scale_error: float = 0.0
    pixel_error: int = 0
    misreads: bool = False

    def fault(self) -> str | None:
        if self.scale_error > self.allowed:
            return (
                f"its log(scale) is off by {self.scale_error:.1e}, where {self.allowed:.1e} is "
                "allowed; priors need true FP32, with TF32 off"
            )
        if self.misreads:
            return "the tables that it chooses do not follow from its log(scale)"
        if self.pixel_error > PIXEL_TOLERANCE:
            return f"its pixels are off by up to {self.pixel_error} levels"
        return None


class _Answers:
    def __init__(self, bundle: Bundle, outcome: Outcome) -> None:
        self._stages, self._outcome = bundle.manifest.stages, outcome
        self._data, self._at = bundle.read("probe.bin"), 0

    def take(self, shape: tuple[int, ...], dtype: str) -> np.ndarray:
        try:
            values = np.frombuffer(self._data, dtype, math.prod(shape), self._at)
        except ValueError:
            raise NicError("the bundle's probe.bin is too short for its manifest") from None
        self._at += values.nbytes
        return values.reshape(shape)

    def __call__(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        if (bins := self._stages[stage].bins) and log_scale is not None:
            error = scale_error(bins, log_scale, self.take(log_scale.shape, "<f4"))
            self._outcome.scale_error = max(self._outcome.scale_error, error)
        out[...] = self.take(out.shape, "<i4")


def run(backend: Backend, decoders: Sequence[Decoder]) -> Outcome:
    """The backend writes a file of the known symbols, and these decoders read that back."""
    bundle, manifest = backend.bundle, backend.bundle.manifest
    outcome = Outcome(_FP16_SCALE_TOLERANCE if backend.engine_id else bundle.epsilon / 2)
    answers = _Answers(bundle, outcome)
    shape = (*(cells * manifest.align for cells in manifest.probe_grid), manifest.channels)
    colour = np.arange(manifest.channels).astype(np.uint8)  # It is not analysed, and is no gray.
    for quality in manifest.probe_qualities:
        steps = Steps(backend, Picture(np.broadcast_to(colour, shape)), quality)
        try:
            tile = steps.tile(0, answers, analyses=False)
        except NicError:
            if not outcome.fault():  # A log(scale) that is no number is both, and a fault first.
                raise
            break
        file = _kernels.File(steps.file([tile]), 1 << 62, False)
        for decoder in manifest.decoders:
            answer = answers.take(shape, "u1").astype(np.int16)
            if decoder in decoders:
                try:
                    pixels = np.asarray(Decoding(backend, file, decoder).pixels())
                    error = np.abs(answer - pixels).max()
                    outcome.pixel_error = max(outcome.pixel_error, int(error))
                except NicError as refusal:
                    if refusal.code != "DAMAGED":
                        raise
                    outcome.misreads = True
    if backend.on_gpu:
        # A fault among several decoders may be any one's, so `require` must try each again.
        known = json.dumps(asdict(outcome)) if len(decoders) == 1 or not outcome.fault() else ""
        for decoder in decoders:
            backend.shelf.put(known.encode(), "probe", backend.priors, decoder)
    return outcome


def require(backend: Backend, decoder: Decoder | None) -> None:
    """A GPU's outcome is cached, as its probe needs a context for every graph."""
    stored = backend.on_gpu and backend.shelf.get("probe", backend.priors, decoder)
    outcome = (
        Outcome(**json.loads(stored)) if stored else run(backend, [decoder] if decoder else [])
    )
    if fault := outcome.fault():
        raise NicError(f"the {backend.name} backend fails the bundle's probe: {fault}")
