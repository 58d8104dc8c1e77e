"""Entropy decoding of a photo's real symbols under the shipped model, against constriction."""

from dataclasses import dataclass

import numpy as np

from nicrun import _kernels
from nicrun._backends.cpu import CpuBackend
from nicrun._codec import chain
from nicrun._codec.entropy import TileReader
from nicrun._format import container
from nicrun._format.bundle import DEFAULT, Bundle
from nicrun._format.tables import TOTAL, unpack
from support.backends import encode

from . import common


@dataclass
class Symbols:
    """One file's symbols, and all that is needed to decode them again with no graph."""

    bundle: Bundle
    file: container.File
    runs: list[tuple[int, np.ndarray | None, np.ndarray]]

    @classmethod
    def of(cls, pixels: np.ndarray, quality: int) -> "Symbols":
        bundle = Bundle(DEFAULT)
        backend, manifest = CpuBackend(bundle), bundle.manifest
        file = container.unpack(encode(backend, pixels, quality), 1 << 30)
        found = cls(bundle, file, [])

        class Keeping(TileReader):
            def exchange(
                self, stage: int, scale: np.ndarray | None, _: object, out: np.ndarray
            ) -> None:
                super().exchange(stage, scale, None, out)
                found.runs.append((stage, scale, out))

        reader = Keeping(bundle, file, file.parts.tiles()[0], cut=False)
        with backend.workspace((512 // manifest.align, 768 // manifest.align)) as space:
            chain.walk(backend, space, manifest, file.header.quality, reader)
        return found

    def decode(self) -> None:
        """With the table look-up, the guard and every check."""
        bundle, file = self.bundle, self.file
        reader = TileReader(bundle, file, file.parts.tiles()[0], cut=False)
        for stage, log_scale, out in self.runs:
            reader.exchange(stage, log_scale, None, out)
            reader.accept(stage)

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Every symbol, and its table."""
        indices = []
        for number, log_scale, out in self.runs:
            stage = self.bundle.manifest.stages[number]
            if stage.bins and log_scale is not None:
                index = np.clip(
                    (log_scale - stage.bins.low) // stage.bins.step, 0, stage.bins.count - 1
                )
            else:
                index = np.broadcast_to(np.arange(out.shape[1])[:, None, None], out.shape)
            indices.append(stage.first_table + index.astype(np.int32).ravel())
        return np.concatenate([out.ravel() for *_, out in self.runs]), np.concatenate(indices)

    def tables(self) -> list[tuple[int, np.ndarray]]:
        frequencies, lengths, lowest = unpack(self.bundle.read("tables.bin"))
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
    size = len(found.file.parts.tiles()[0])
    ours = f"{kind} coder, quality {quality}: {symbols.size:,} symbols, {size:,} B"
    common.speed_row((ours, f"constriction, {words.nbytes:,} B"), *times.values())


def main() -> None:
    common.speed_heading()
    for quality in (0, 50, 100):
        against_constriction(Symbols.of(common.picture(), quality), quality)


if __name__ == "__main__":
    main()
