"""The pictures that lower precisions are tried on, and what each graph takes and gives."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from skimage import data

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
from nicrun._format.manifest import Manifest

_SAMPLE_SIDE = 256

Feed = Mapping[str, np.ndarray]
Source = str | os.PathLike[str] | np.ndarray


def photo(height: int, width: int) -> np.ndarray:
    """Of up to 400x600."""
    return _middle(data.coffee(), height, width)


def _middle(pixels: np.ndarray, height: int, width: int) -> np.ndarray:
    top, left = (
        max(0, (has - wanted) // 2)
        for has, wanted in zip(pixels.shape, (height, width), strict=False)
    )
    return np.ascontiguousarray(pixels[top : top + height, left : left + width])


def sample_pictures(sources: Sequence[Source]) -> list[np.ndarray]:
    """The middle of each of the user's pictures, or else of two of scikit-image's photos."""
    given = (peers.as_rgb(reading.load(source)) for source in sources)
    pictures = [_middle(pixels, _SAMPLE_SIDE, _SAMPLE_SIDE) for pixels in given]
    halves = (
        _middle(x, _SAMPLE_SIDE // 2, _SAMPLE_SIDE) for x in (data.astronaut(), data.coffee())
    )
    return pictures or list(halves)


def for_model(manifest: Manifest, rgb: np.ndarray) -> np.ndarray:
    return rgb[..., [0, 0, 0]] if manifest.gray else sample.with_bands(rgb, manifest.channels)


class Recording(CpuBackend):
    """Runs the ONNX graphs, and keeps what each call takes and gives."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle, programs=False)
        self.feeds: dict[str, list[Feed]] = defaultdict(list)
        self.results: dict[str, list[list[np.ndarray]]] = defaultdict(list)

    def evaluate(self, graph: str, inputs: dict[str, np.ndarray]) -> list[np.ndarray]:
        self.feeds[graph].append({name: array.copy() for name, array in inputs.items()})
        self.results[graph].append(super().evaluate(graph, inputs))
        return self.results[graph][-1]


class Samples(Recording):
    """Codes the pictures at both extremes of quality, on the ONNX graphs."""

    def __init__(self, bundle: Bundle, pictures: Sequence[np.ndarray]) -> None:
        super().__init__(bundle)
        self.originals = []
        tile = bundle.manifest.tile
        for picture in (for_model(bundle.manifest, whole[:tile, :tile]) for whole in pictures):
            for quality in bundle.manifest.probe_qualities:
                steps = encoding.Steps(self, Picture(picture), quality)
                file = _kernels.File(steps.file([steps.tile(0, encoding.rounding)]), 1 << 62, False)
                for decoder in bundle.manifest.decoders:
                    Decoding(self, file, decoder).pixels()
                self.originals.append(picture)
