"""The pictures that lower precisions are tried on, and what each graph takes and gives."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from nicrun._for_export import (
    Bundle,
    CpuBackend,
    Decoding,
    Picture,
    _kernels,
    encoding,
    peers,
    reading,
    sample,
)

_SAMPLE_SIDE = 256

Feed = Mapping[str, np.ndarray]


def sample_pictures(paths: Sequence[Path]) -> list[np.ndarray]:
    """The middle of each of the user's pictures, or else two made-up ones."""
    pictures = []
    for path in paths:
        pixels = peers.as_rgb(reading.load(path))
        top, left = (max(0, (size - _SAMPLE_SIDE) // 2) for size in pixels.shape[:2])
        pictures.append(pixels[top : top + _SAMPLE_SIDE, left : left + _SAMPLE_SIDE])
    return pictures or [sample.picture(_SAMPLE_SIDE // 2, _SAMPLE_SIDE, seed) for seed in (1, 2)]


class Samples(CpuBackend):
    """Codes the pictures at both extremes of quality, on the ONNX graphs."""

    def __init__(self, bundle: Bundle, pictures: Sequence[np.ndarray]) -> None:
        super().__init__(bundle, programs=False)
        self.feeds: dict[str, list[Feed]] = defaultdict(list)
        self.results: dict[str, list[list[np.ndarray]]] = defaultdict(list)
        self.originals = []
        tile = bundle.manifest.tile
        for picture in (whole[:tile, :tile] for whole in pictures):
            picture = picture[..., [1, 1, 1]] if bundle.manifest.gray else picture
            for quality in bundle.manifest.probe_qualities:
                steps = encoding.Steps(self, Picture(picture), quality)
                file = _kernels.File(steps.file([steps.tile(0, encoding.rounding)]), 1 << 62, False)
                for decoder in bundle.manifest.decoders:
                    Decoding(self, file, decoder).pixels()
                self.originals.append(picture)

    def evaluate(self, graph: str, inputs: dict[str, np.ndarray]) -> list[np.ndarray]:
        self.feeds[graph].append({name: array.copy() for name, array in inputs.items()})
        self.results[graph].append(super().evaluate(graph, inputs))
        return self.results[graph][-1]
