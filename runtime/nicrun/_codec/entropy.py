"""A tile's bytes: a check for each stage but the last, and then the kernels' stream."""

import os

import numpy as np

from .. import _kernels
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.quality import to_lambda
from .._system.timeline import ENTROPY, timed

_CHECK_BYTES = 2
_DERAILED = (
    "the decoded symbols fail their check: the file is damaged, or this backend computes "
    "differently from the encoder's; run `nicrun verify`, or try --backend cpu"
)


def simd_bits() -> int:
    """The widest registers that the coder may use."""
    return 0 if os.environ.get("NIC_CODER") == "plain" else 512


def _short(check: int) -> bytes:
    return check.to_bytes(4, "little")[:_CHECK_BYTES]


def _first_table(bundle: Bundle, index: int, quality: int) -> int:
    stage = bundle.manifest.stages[index]
    level = round(to_lambda(bundle.manifest.rate, quality)) - 1
    return stage.first_table + level * stage.tables_per_level


class TileWriter:
    def __init__(self, bundle: Bundle, epsilon: float, seed: int, quality: int) -> None:
        self._bundle, self._quality = bundle, quality
        self._coder = _kernels.Encoder(bundle.tables, epsilon, seed, simd_bits())
        self._checks: list[bytes] = []

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        assert target is not None
        in_range = target.min() > -(2**31) and target.max() < 2**31
        if not in_range or (log_scale is not None and np.isnan(log_scale.min())):
            raise NicError("the model overflows on this picture; its weights may be damaged")
        np.rint(target, out=out, casting="unsafe")
        bins = self._bundle.bins[stage]
        if bins and log_scale is not None:
            self._coder.put_scaled(bins, log_scale, out)
        else:
            first = _first_table(self._bundle, stage, self._quality)
            self._coder.put_channels(first, out.shape[1], out)

    def accept(self, stage: int) -> bool:
        self._checks.append(_short(self._coder.check()))
        return True

    def finish(self) -> bytes:
        return b"".join([*self._checks[:-1], self._coder.finish()])


class TileReader:
    """With `partial`, the stages that did not arrive whole are zeros: the prior's mean."""

    def __init__(
        self, bundle: Bundle, tile: bytes, epsilon: float, seed: int, quality: int, partial: bool
    ) -> None:
        self._bundle, self._quality, self._partial = bundle, quality, partial
        self._last = len(bundle.manifest.stages) - 1
        self._checks = tile[: self._last * _CHECK_BYTES]
        self._coder: _kernels.Decoder | None = None
        self.stages_read = 0
        try:
            stream = tile[self._last * _CHECK_BYTES :]
            self._coder = _kernels.Decoder(bundle.tables, stream, epsilon, seed, simd_bits())
        except _kernels.BadStream as error:
            if not partial:
                raise NicError(f"the file is malformed: {error}") from None

    def exchange(
        self, stage: int, log_scale: np.ndarray | None, target: np.ndarray | None, out: np.ndarray
    ) -> None:
        bins = self._bundle.bins[stage]
        with timed(ENTROPY):
            if self._coder is None:
                out.fill(0)
            elif bins and log_scale is not None:
                self._coder.get_scaled(bins, log_scale, out)
            else:
                first = _first_table(self._bundle, stage, self._quality)
                self._coder.get_channels(first, out.shape[1], out)

    def accept(self, stage: int) -> bool:
        if self._coder is None:
            return True
        if self._partial and self._coder.exhausted():
            self._coder = None
            return False
        if stage == self._last:
            sound = self._coder.finished()
        else:
            expected = self._checks[stage * _CHECK_BYTES :][:_CHECK_BYTES]
            sound = not self._coder.exhausted() and _short(self._coder.check()) == expected
        if not sound:
            raise NicError(_DERAILED)
        self.stages_read += 1
        return True
