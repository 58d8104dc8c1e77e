"""The picture that speed is measured on, and the table that results are printed in."""

import os
import statistics
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import nicrun
from nicrun._cli import jobs
from nicrun._format.manifest import Manifest
from nicrun._images import reading
from nicrun._limits import MAX_PIXELS
from nicrun._reports import latency, peers
from support.pictures import photo


def read(path: Path) -> np.ndarray:
    return peers.as_rgb(reading.load(path, MAX_PIXELS))


def pictures_in(folder: Path) -> list[np.ndarray]:
    if not (paths := jobs.walk(folder, reading.is_image)[0]):
        raise SystemExit(f"{folder} holds no pictures")
    return [read(path) for path in paths]


def mirrored(pixels: np.ndarray, height: int, width: int) -> np.ndarray:
    part = pixels[:height, :width]
    return np.pad(part, ((0, height - len(part)), (0, width - part.shape[1]), (0, 0)), "symmetric")


def picture() -> np.ndarray:
    """768x512: the top left of $IMAGE, or a sample photo mirrored to that size."""
    if not os.environ.get("IMAGE"):
        return photo(512, 768)
    return mirrored(read(Path(os.environ["IMAGE"])), 512, 768)


def medians(tasks: Mapping[str, Callable[[], object]], runs: int) -> dict[str, float]:
    """Milliseconds, with the tasks taking turns."""
    times = latency.interleaved(tasks, runs)
    return {name: statistics.median(values) for name, values in times.items()}


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def profiles(decodes: Mapping[str, tuple[nicrun.Codec, bytes]], runs: int) -> None:
    """Where each decode's time goes, and how many products a second its graphs then do."""
    parts = [part for part in latency.PARTS if part != "copy"]  # A CPU makes none.
    heading("decoder", *parts)
    for name, (codec, data) in decodes.items():
        manifest, decoder = codec._model.bundle.manifest, codec._model.decoder(codec._decoder)
        timed = latency.Timed(partial(codec.decode, data))
        timeline = timed.timeline(manifest, latency.interleaved({name: timed}, runs)[name])
        graphs = {"prior": manifest.prior_graphs, "synthesis": [decoder.graph]}
        cells = []
        for part in parts:
            ms = timeline["parts_ms"][part]
            rate = (
                f", {macs(manifest, graphs[part]) / ms / 1e6:.0f} GMAC/s" if part in graphs else ""
            )
            cells.append(f"{ms:.2f} ms, {ms / timeline['total_ms']:.1%}{rate}")
        row(name, *cells)


def macs(manifest: Manifest, graphs: Sequence[str]) -> float:
    return sum(manifest.graphs[graph].macs_per_pixel for graph in graphs) * 768 * 512


def speed_heading() -> None:
    heading("ours", "ms", "baseline", "ms", "ratio")


def speed_row(names: Sequence[str], ours: float, theirs: float, slower: bool = False) -> None:
    ratio = f"{ours / theirs:.2f}x its time" if slower else f"{theirs / ours:.2f}x as fast"
    row(names[0], f"{ours:.2f}", names[1], f"{theirs:.2f}", ratio)
