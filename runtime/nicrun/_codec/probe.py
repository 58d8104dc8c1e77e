"""A bundle's known-answer test, which a backend must pass before it touches a file.

probe.bin holds, for each of the manifest's probe qualities: for each exchange of the chain, the
log(scale) as float32 if it has one, then the symbols as int32; then each decoder's pixels. The
answers come from the PyTorch model in float64.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from .. import _kernels
from .._backends.base import Backend, Workspace
from .._backends.cpu import coder_bits
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.container import VERSION
from .._format.manifest import PIXELS, Bins, Decoder
from .._format.quality import to_lambda
from .._format.tiling import Box
from . import chain
from .entropy import TileWriter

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


class _Replay:
    def __init__(self, bundle: Bundle) -> None:
        self._stages = bundle.manifest.stages
        self._data, self._at = bundle.read("probe.bin"), 0
        self.outcome = Outcome(bundle.epsilon / 2)
        self.writer: TileWriter | None = None  # It gets the symbols, under the backend's scales.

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
        if self.writer:
            self.writer.add(log_scale, out)

    def accept(self, stage: int) -> bool:
        return not self.writer or self.writer.accept(stage)


def run(bundle: Bundle, backend: Backend, decoders: Sequence[Decoder]) -> Outcome:
    """Measure a backend's priors, and these of the bundle's decoders."""
    manifest, grid = bundle.manifest, (bundle.manifest.probe_grid[0], bundle.manifest.probe_grid[1])
    replay, box = _Replay(bundle), Box(0, 0, *grid)
    (latent,) = manifest.graphs[manifest.latent].outputs
    outcome = replay.outcome
    if backend.engine_id:
        outcome.allowed = _FP16_SCALE_TOLERANCE
    for quality in manifest.probe_qualities:
        with backend.workspace(grid) as space:
            replay.writer = (
                TileWriter(bundle, _epsilons(bundle), 0, quality)
                if backend.priors == "gpu"
                else None
            )
            chain.walk(backend, space, manifest, quality, replay)
            space.run([manifest.latent], [])
            kept = space.keep(latent)
            if replay.writer and not outcome.fault():
                outcome.misreads |= not _reads_back(bundle, space, quality, replay.writer.finish())
        for decoder in manifest.decoders:
            answer = replay.take(manifest.tensors[PIXELS].at(grid), "u1")
            if decoder in decoders:
                with backend.synthesis.workspace(grid) as space:
                    space.place(latent, box, kept, box)
                    chain.set_quality(space, manifest, quality)
                    (pixels,) = space.run([decoder.graph], [PIXELS])
                    error = int(np.abs(pixels.astype(np.int16) - answer).max())
                outcome.pixel_error = max(outcome.pixel_error, error)
    if backend.on_gpu:
        # A fault among several decoders may be any one's, so `require` must try each again.
        known = json.dumps(asdict(outcome)) if len(decoders) == 1 or not outcome.fault() else ""
        for decoder in decoders:
            backend.shelf.put(known.encode(), "probe", backend.priors, decoder)
    return outcome


def _epsilons(bundle: Bundle) -> list[float]:
    return [bundle.epsilon] * len(bundle.bins)


def _reads_back(bundle: Bundle, space: Workspace, quality: int, tile: bytes) -> bool:
    """A workspace's own route takes other outputs of the graphs than the walk does."""
    settings = VERSION, _epsilons(bundle), 0, False, coder_bits()
    reader = _kernels.TileReader(bundle.tables, tile, *settings)
    if route := space.route(reader.stages_coded(), (bundle.manifest.latent,), ()):
        try:
            route(reader, to_lambda(bundle.manifest.rate, quality), _epsilons(bundle))
        except NicError as error:
            if not isinstance(error.__context__, _kernels.Error):
                raise
            return False
    return True


def require(bundle: Bundle, backend: Backend, decoder: Decoder | None) -> None:
    """A GPU's outcome is cached, as its probe needs a context for every graph."""
    stored = backend.on_gpu and backend.shelf.get("probe", backend.priors, decoder)
    outcome = (
        Outcome(**json.loads(stored))
        if stored
        else run(bundle, backend, [decoder] if decoder else [])
    )
    if fault := outcome.fault():
        raise NicError(f"the {backend.name} backend fails the bundle's probe: {fault}")
