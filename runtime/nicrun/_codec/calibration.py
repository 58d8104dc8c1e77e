"""Choose a decoder for a latency target, from timings taken on this device and cached."""

import json
import platform
import time
from collections.abc import Callable

import numpy as np

from .._backends.base import Backend
from .._errors import notify
from .._format.bundle import Bundle
from .._format.container import Header
from .._format.manifest import Decoder
from .._format.tiling import Tiling
from .._system import cache

_RUNS, _SECONDS = 5, 0.5  # For each decoder, after one warm-up: whichever ends first.


class Calibration:
    def __init__(self, bundle: Bundle, backend: Backend) -> None:
        self._manifest = bundle.manifest
        self._device = platform.node(), backend.name, backend.describe(), self._manifest.files
        self._known: dict[object, dict[str, float]] = {}

    def choose(self, header: Header, target_ms: float, run: Callable[[Decoder], object]) -> Decoder:
        """The best decoder that meets the target. `run` decodes the file's first tile."""
        decoders = self._manifest.decoders
        tiling = Tiling.of(self._manifest, header)
        key = tiling.tile, header.tile_count > 1
        if key not in self._known:
            self._known[key] = self._recall(key) or self._measure(key, run)
        tiles = tiling.whole.bottom * tiling.whole.right / (tiling.tile[0] * tiling.tile[1])
        times = {name: ms * tiles for name, ms in self._known[key].items()}
        for decoder in decoders:
            if times[decoder.name] <= target_ms:
                return decoder
        fastest = min(decoders, key=lambda decoder: times[decoder.name])
        notify(
            f"no decoder meets {target_ms:g} ms at {header.width}x{header.height} on this device; "
            f"using the fastest, {fastest.name}, which takes about {times[fastest.name]:.0f} ms"
        )
        return fastest

    def _recall(self, key: object) -> dict[str, float] | None:
        stored = cache.get("calibration", (self._device, key))
        return json.loads(stored) if stored else None

    def _measure(self, key: object, run: Callable[[Decoder], object]) -> dict[str, float]:
        times = {}
        for decoder in self._manifest.decoders:
            run(decoder)
            seconds: list[float] = []
            while len(seconds) < _RUNS and sum(seconds) < _SECONDS:
                start = time.perf_counter()
                run(decoder)
                seconds.append(time.perf_counter() - start)
            times[decoder.name] = 1000 * float(np.median(seconds))
        cache.put("calibration", (self._device, key), json.dumps(times).encode())
        return times
