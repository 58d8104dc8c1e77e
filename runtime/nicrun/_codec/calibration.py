"""Choose a decoder for a latency target, and where the priors run, from cached timings."""

import json
import platform
import statistics
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from .. import _kernels
from .._backends.base import Backend
from .._errors import notify
from .._format.manifest import Decoder, Manifest

_RUNS, _SECONDS = 5, 0.5  # For each choice, after the warm-up: whichever ends first.
T = TypeVar("T")


class Calibration:
    """Each `run` decodes one of the file's tiles."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._known: dict[object, list[float]] = {}
        self._lock = threading.Lock()  # Timings that ran side by side would be wrong.

    def placement(
        self, header: _kernels.File, choices: Sequence[Backend], run: Callable[[Backend], object]
    ) -> Backend:
        """The quicker. Tiles within a factor of four in area share a measurement."""
        width, height = header.tile or (header.width, header.height)
        key = "placements", (width * height).bit_length() // 2, header.tile is None
        times = self._times(choices[-1], key, choices, run)
        return choices[times.index(min(times))]

    def decoder(
        self,
        header: _kernels.File,
        target_ms: float,
        backend: Backend,
        run: Callable[[Decoder], object],
    ) -> Decoder:
        """The best one that meets the target."""
        decoders = self._manifest.decoders
        sides = header.width, header.height
        tile, whole = (
            [-(-n // self._manifest.align) for n in x] for x in (header.tile or sides, sides)
        )
        key = "decoders", backend.priors, *tile, header.tile_count > 1
        tiles = whole[0] * whole[1] / (tile[0] * tile[1])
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
    return 1000 * statistics.median(seconds)
