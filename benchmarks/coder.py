"""Entropy decoding of a photo's real symbols under the shipped model, against constriction."""

from collections.abc import Callable

import numpy as np

from nicexport._bundle.table_file import TOTAL
from nicrun import _kernels
from nicrun._backends.cpu import CpuBackend
from nicrun._codec.encoding import Steps
from nicrun._format.bundle import DEFAULT, Bundle
from nicrun._format.manifest import Stage
from nicrun._images.picture import Picture

from . import common


def tables_in(bundle: Bundle) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All the frequencies, and each table's length and lowest value."""
    data = bundle.read("tables.bin")
    count = int.from_bytes(data[:4], "little")
    lengths, lowest = np.frombuffer(data, "<i4", 2 * count, 4).reshape(2, count)
    return np.frombuffer(data, "<u2", offset=4 + 8 * count), lengths, lowest


class Symbols:
    """One picture's symbols as a stream, and all that is needed to decode them with no graph."""

    def __init__(self, pixels: np.ndarray, quality: int) -> None:
        self.bundle = Bundle(DEFAULT)
        self.runs: list[tuple[Stage, np.ndarray | None, np.ndarray]] = []

        def keep(stage: int, scale: np.ndarray | None, target: np.ndarray, out: np.ndarray) -> None:
            out[...] = np.rint(target)
            scale = None if scale is None else scale.copy()
            self.runs.append((self.bundle.manifest.stages[stage], scale, out.copy()))

        Steps(CpuBackend(self.bundle), Picture(pixels), 100 * quality).tile(0, keep)
        while not self.runs[-1][2].any():  # A file leaves these out.
            self.runs.pop()
        self._tables = _kernels.Tables(*tables_in(self.bundle))
        encoder = _kernels.Encoder(self._tables, self.bundle.epsilon)
        self._each(encoder.put_scaled, encoder.put_channels)
        self.stream = encoder.finish()

    def _each(self, scaled: Callable[..., None], by_channel: Callable[..., None]) -> None:
        for stage, scale, symbols in self.runs:
            if bins := stage.bins:
                scaled(
                    _kernels.Bins(stage.first_table, bins.count, bins.low, bins.step),
                    scale,
                    symbols,
                )
            else:
                by_channel(stage.first_table, symbols.shape[1], symbols)

    def decode(self) -> None:
        """With the table look-up, the guard and the check."""
        decoder = _kernels.Decoder(self._tables, self.stream, self.bundle.epsilon)
        self._each(decoder.get_scaled, decoder.get_channels)
        assert decoder.finished()

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Every symbol, and its table."""
        indices = []
        for stage, log_scale, out in self.runs:
            if stage.bins and log_scale is not None:
                index = np.clip(
                    (log_scale - stage.bins.low) // stage.bins.step, 0, stage.bins.count - 1
                )
            else:
                index = np.broadcast_to(np.arange(out.shape[1])[:, None, None], out.shape)
            indices.append(stage.first_table + index.astype(np.int32).ravel())
        return np.concatenate([out.ravel() for *_, out in self.runs]), np.concatenate(indices)

    def tables(self) -> list[tuple[int, np.ndarray]]:
        frequencies, lengths, lowest = tables_in(self.bundle)
        rows = np.split(frequencies, np.cumsum(lengths)[:-1])
        return list(zip(lowest.tolist(), rows, strict=True))


def against_constriction(found: Symbols, quality: int) -> None:
    """At its best: grouped by table beforehand, with its models made and no look-up or escapes."""
    import constriction

    symbols, indices = found.flat()
    groups, coder = [], constriction.stream.stack.AnsCoder()
    for index, (lowest, counts) in enumerate(found.tables()):
        group = (symbols[indices == index] - lowest).clip(0, len(counts) - 1).astype(np.int32)
        if group.size:
            model = constriction.stream.model.Categorical(counts / TOTAL, perfect=False)
            coder.encode_reverse(group, model)
            groups.append((model, group))
    words = coder.get_compressed()

    def theirs() -> list[np.ndarray]:
        decoder = constriction.stream.stack.AnsCoder(words)
        return [decoder.decode(model, group.size) for model, group in reversed(groups)]

    assert np.array_equal(theirs()[0], groups[-1][1])
    times = common.medians({"ours": found.decode, "theirs": theirs}, 50)
    kind = _kernels.coder_name()
    size = len(found.stream)
    ours = f"{kind} coder, quality {quality}: {symbols.size:,} symbols, {size:,} B"
    common.speed_row((ours, f"constriction, {words.nbytes:,} B"), *times.values())


def main() -> None:
    common.speed_heading()
    for quality in (0, 50, 100):
        against_constriction(Symbols(common.picture(), quality), quality)


if __name__ == "__main__":
    main()
