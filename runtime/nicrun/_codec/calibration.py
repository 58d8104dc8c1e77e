"""Choose a decoder for a latency target, and where the priors run, from cached timings."""

import json
import platform
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._backends.base import Backend
from .._errors import notify
from .._format.container import Header
from .._format.manifest import Decoder, Manifest
from .._format.tiling import Tiling

_RUNS, _SECONDS = 5, 0.5  # For each choice, after the warm-up: whichever ends first.
T = TypeVar("T")


class Calibration:
    """Each `run` decodes the file's first tile."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._known: dict[object, list[float]] = {}
        self._lock = threading.Lock()  # Timings that ran side by side would be wrong.

    def placement(
        self, header: Header, choices: Sequence[Backend], run: Callable[[Backend], object]
    ) -> Backend:
        """The quicker. Tiles within a factor of four in area share a measurement."""
        width, height = header.tile or (header.width, header.height)
        key = "placements", (width * height).bit_length() // 2, header.tile is None
        times = self._times(choices[-1], key, choices, run)
        return choices[times.index(min(times))]

    def decoder(
        self, header: Header, target_ms: float, backend: Backend, run: Callable[[Decoder], object]
    ) -> Decoder:
        """The best one that meets the target."""
        decoders = self._manifest.decoders
        tiling = Tiling.of(self._manifest, header)
        key = "decoders", backend.priors, tiling.tile, header.tile_count > 1
        tiles = tiling.whole.bottom * tiling.whole.right / (tiling.tile[0] * tiling.tile[1])
        each = zip(decoders, self._times(backend, key, decoders, run), strict=True)
        times = {decoder.name: ms * tiles for decoder, ms in each}
        for decoder in decoders:
            if times[decoder.name] <= target_ms:
                return decoder
        fastest = min(decoders, key=lambda decoder: times[decoder.name])
        notify(
            f"no decoder meets {target_ms:g} ms at {header.width}x{header.height} on this device; "
            f"using the fastest, {fastest.name}, which takes about {times[fastest.name]:.0f} ms"
        )
        return fastest

    def _times(
        self, backend: Backend, key: object, choices: Sequence[T], run: Callable[[T], object]
    ) -> list[float]:
        with self._lock:
            if key not in self._known:
                name = "calibration", key, platform.node(), backend.describe()
                if not (stored := backend.shelf.get(*name)):
                    times = [_milliseconds(run, choice, backend.on_gpu) for choice in choices]
                    backend.shelf.put(stored := json.dumps(times).encode(), *name)
                self._known[key] = json.loads(stored)
            return self._known[key]


def _milliseconds(run: Callable[[T], object], choice: T, on_gpu: bool) -> float:
    for _ in range(1 + on_gpu):  # On a GPU, the second captures the CUDA graphs.
        run(choice)
    seconds: list[float] = []
    while len(seconds) < _RUNS and sum(seconds) < _SECONDS:
        start = time.perf_counter()
        run(choice)
        seconds.append(time.perf_counter() - start)
    return 1000 * float(np.median(seconds))
