"""Measure what the latency report shows."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backends.base import Backend
from .._codec.api import Codec
from .._format.manifest import Decoder, Manifest
from .._system.timeline import COPY, ENTROPY, Steps, recording
from . import cold_start, machine, metrics, peers

PARTS = ("prior", COPY, ENTROPY, "synthesis", "other")
RUNS_FOR = {50: 1, 95: 20, 99: 100}  # The fewest that give each percentile.
_ENCODES, _SECONDS = 5, 30.0
_WARM_UPS = 2  # On a GPU, the second captures the CUDA graphs.


class Rival(NamedTuple):
    """Another way to the picture, which takes its turns with ours."""

    name: str
    decode: Callable[[], np.ndarray]
    size: int  # Of its file.
    note: str


def interleaved(
    tasks: Mapping[str, Callable[[], object]], runs: int | None, seconds: float = _SECONDS
) -> dict[str, list[float]]:
    """Milliseconds for each task. They take turns, so that a disturbance falls on all alike."""
    for task in [*tasks.values()] * _WARM_UPS:
        task()
    times: dict[str, list[float]] = {name: [] for name in tasks}
    deadline = time.monotonic() + seconds
    for run in range(runs or RUNS_FOR[99]):
        if runs is None and run >= RUNS_FOR[95] and time.monotonic() > deadline:
            break
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(1000 * (time.perf_counter() - start))
    return times


class Timed:
    """A decode that keeps each run's steps."""

    def __init__(self, decode: Callable[[], np.ndarray]) -> None:
        self._decode, self._runs = decode, list[Steps]()

    def __call__(self) -> np.ndarray:
        with recording() as steps:
            self._runs.append(steps)
            return self._decode()

    def timeline(self, manifest: Manifest, times: Sequence[float]) -> dict[str, Any]:
        """Of the run at the median of the latest `times`. "other" is what no step accounts for."""
        syntheses, total = {decoder.graph for decoder in manifest.decoders}, percentile(times, 50)
        assert total is not None
        steps, rows = self._runs[times.index(total) - len(times)], list[dict[str, Any]]()
        for step, seconds in steps:
            last = step.rpartition(" + ")[2]  # A GPU's launch may hold several graphs.
            part = step if step in PARTS else "synthesis" if last in syntheses else "prior"
            if rows and rows[-1]["step"] == step:
                rows[-1]["ms"] += 1000 * seconds
            else:
                rows.append({"step": step, "part": part, "ms": 1000 * seconds})
        rows.append(
            {"step": "other", "part": "other", "ms": total - sum(row["ms"] for row in rows)}
        )
        parts = {part: sum(row["ms"] for row in rows if row["part"] == part) for part in PARTS}
        return {"total_ms": total, "parts_ms": parts, "steps": rows, "counts": steps.counts}


def percentile(times: Sequence[float], share: int) -> float | None:
    """The least time that so many hundredths of the runs are within. None if they are too few."""
    enough = len(times) >= RUNS_FOR[share]
    return sorted(times)[math.ceil(share * len(times) / 100) - 1] if enough else None


def measure(
    codec: Codec,
    pixels: np.ndarray,
    quality: float | None,
    runs: int | None,
    rivals: Sequence[Rival] = (),
) -> dict[str, Any]:
    model = codec._model
    manifest, (height, width, _) = model.bundle.manifest, pixels.shape
    decoders = [model.decoder(codec._decoder)] if codec._decoder else manifest.decoders
    data = codec.encode(pixels, quality, lossless=False)

    def decode(decoder: Decoder, backend: Backend) -> np.ndarray:
        return np.asarray(model.decoding(codec._unpack(data).header, decoder, backend).pixels())

    # The placement that a decode takes. Trying it also finds a GPU's priors that stray.
    _, used = model.decode(
        codec._unpack(data).header, codec._decoder, None, lambda d: (d.pixels(), d.backend)
    )
    ours = {f"{d.graph} {b.priors}": (d, b) for d in decoders for b in model.placements}
    timed = {key: Timed(partial(decode, *ours[key])) for key in ours}
    tasks: dict[str, Callable[[], np.ndarray]] = dict(timed)
    encoders = {"": partial(codec.encode, pixels, quality, lossless=False)}
    others = {}
    for peer in peers.available():
        others[peer.name] = peer_quality, peer_data = peer.nearest(pixels, len(data))
        tasks[peer.name] = partial(peer.decode, peer_data)
        encoders[peer.name] = partial(peer.encode, pixels, peer_quality)
    tasks |= {rival.name: rival.decode for rival in rivals}
    times = interleaved(tasks, runs)
    timelines = {key: timed[key].timeline(manifest, times[key]) for key in ours}
    encode_times = interleaved(encoders, min(runs or _ENCODES, _ENCODES))

    def row(name: str, key: str, size: int) -> dict[str, Any]:
        return {
            "name": name,
            "bytes": size,
            "bpp": 8 * size / (height * width),
            "psnr": metrics.psnr(pixels, np.atleast_3d(tasks[key]())),
            **{f"p{share}_ms": percentile(times[key], share) for share in RUNS_FOR},
            "megapixels_per_second": height * width / 1000 / float(np.mean(times[key])),
            "encode_ms": float(np.median(encode_times.get(key, encode_times[""]))),
        }

    settings = {
        "bundle": str(model.bundle.path),
        "backend": model.backend.name,
        "threads": codec._threads,
        "max_pixels": codec._max_pixels,
    }
    count = len(times[next(iter(ours))])

    def our_row(key: str) -> dict[str, Any]:
        decoder, backend = ours[key]
        choice = {
            "decoder": decoder.name,
            "priors": codec._priors if backend is used else backend.priors,
        }
        return {
            **row(decoder.name, key, len(data)),
            "priors": backend.priors,
            **cold_start.measure(settings | choice, data),
            "timeline": timelines[key],
        }

    return {
        "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "own_code": manifest.race and str(manifest.race),
        "machine": machine.describe(),
        "versions": machine.versions(),
        "backend": {"name": used.name, **used.describe()},
        "model": {
            "name": manifest.name,
            "id": manifest.model_id,
            "random_weights": manifest.random_weights,
        },
        "width": width,
        "height": height,
        "quality": codec._unpack(data).header.quality / 100 if manifest.rate else None,
        "runs": count,
        "decoders": [our_row(key) for key in ours if ours[key][1] is used],
        "other_placement": [our_row(key) for key in ours if ours[key][1] is not used],
        "peers": [
            {**row(name, name, len(file)), "quality": setting}
            for name, (setting, file) in others.items()
        ]
        + [row(r.name, r.name, r.size) | {"encode_ms": None, "note": r.note} for r in rivals],
    }


def verdict(decoders: list[dict[str, Any]], target_ms: float | None) -> dict[str, Any] | None:
    """On the decoder that `decode --target-ms` is there to pick: the best one that is in time."""
    if target_ms is None:
        return None
    in_time = [row for row in decoders if row["p95_ms"] <= target_ms]
    row = in_time[0] if in_time else min(decoders, key=lambda row: row["p95_ms"])
    who = f"the decoder {row['name']}"
    if not in_time and len(decoders) > 1:
        who = f"even the fastest decoder, {row['name']},"
    # With as many digits as show on which side of the target it is.
    shown = next(
        text
        for text in (
            *(f"{row['p95_ms']:.{digits}f}" for digits in range(1, 9)),
            repr(row["p95_ms"]),
        )
        if (float(text) <= target_ms) == bool(in_time)
    )
    text = (
        f"{'PASS' if in_time else 'FAIL'}: {who} has a p95 of {shown} ms, "
        f"{'within' if in_time else 'over'} the target of {target_ms:.12g} ms"
    )
    return {"target_ms": target_ms, "met": bool(in_time), "decoder": row["name"], "text": text}
