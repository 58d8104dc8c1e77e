"""A tile's bytes: how many stages are left out, a check for each but the last, and the stream."""

import numpy as np

from .. import _kernels
from .._backends.cpu import coder_bits
from .._errors import NicError
from .._format import native
from .._format.bundle import Bundle
from .._format.container import File
from .._format.quality import to_lambda
from .._system.timeline import ENTROPY, timed


def _first_table(bundle: Bundle, index: int, quality: int) -> int:
    stage = bundle.manifest.stages[index]
    level = round(to_lambda(bundle.manifest.rate, quality)) - 1
    return stage.first_table + level * stage.tables_per_level


class TileWriter:
    """Stages of zeros wait until a later one has something to say, so the last are left out."""

    def __init__(self, bundle: Bundle, epsilons: list[float], seed: int, quality: int) -> None:
        self._bundle, self._epsilons, self._quality = bundle, epsilons, quality
        self._coder = _kernels.Encoder(bundle.tables, epsilons[0], seed, coder_bits())
        self._checks: list[bytes] = []
        self._waiting: list[list[tuple[np.ndarray | None, np.ndarray]]] = [[]]  # Each stage's runs.

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        assert target is not None
        in_range = target.min() > -(2**31) and target.max() < 2**31
        if not in_range or (log_scale is not None and np.isnan(log_scale.min())):
            raise NicError("the model overflows on this picture; its weights may be damaged")
        np.rint(target, out=out, casting="unsafe")
        self.add(log_scale, out)

    def add(self, log_scale: np.ndarray | None, symbols: np.ndarray) -> None:
        self._waiting[-1].append((log_scale, symbols))

    def accept(self, stage: int) -> bool:
        if stage == 0 or any(symbols.any() for _, symbols in self._waiting[-1]):
            for runs in self._waiting:
                for log_scale, symbols in runs:
                    self._put(len(self._checks), log_scale, symbols)
                self._checks.append((self._coder.check() & 0xFFFF).to_bytes(2, "little"))
            self._waiting.clear()
        self._waiting.append([])
        return True

    def _put(self, stage: int, log_scale: np.ndarray | None, symbols: np.ndarray) -> None:
        bins = self._bundle.bins[stage]
        if bins and log_scale is not None:
            self._coder.set_epsilon(self._epsilons[stage])
            self._coder.put_scaled(bins, log_scale, symbols)
        else:
            first = _first_table(self._bundle, stage, self._quality)
            self._coder.put_channels(first, symbols.shape[1], symbols)

    def finish(self) -> bytes:
        left_out = len(self._bundle.manifest.stages) - len(self._checks)
        return b"".join([bytes([left_out]), *self._checks[:-1], self._coder.finish()])


class TileReader:
    def __init__(self, bundle: Bundle, file: File, tile: bytes, cut: bool) -> None:
        self._bundle, self._quality = bundle, file.header.quality
        settings = file.header.epsilons(len(bundle.bins)), file.parts.seed
        try:
            self.coder = _kernels.TileReader(
                bundle.tables, tile, file.parts.version, *settings, cut, coder_bits()
            )
        except _kernels.Error as error:
            raise native.refusal(error) from None

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        bins = self._bundle.bins[stage]
        with timed(ENTROPY):
            if bins and log_scale is not None:
                self.coder.get_scaled(bins, log_scale, out)
            else:
                first = _first_table(self._bundle, stage, self._quality)
                self.coder.get_channels(first, out.shape[1], out)

    def accept(self, stage: int) -> bool:
        try:
            return self.coder.accept()
        except _kernels.Error as error:
            raise native.refusal(error) from None
