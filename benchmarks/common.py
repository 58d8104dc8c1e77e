"""The picture that speed is measured on, and the table that results are printed in."""

import os
import statistics
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from nicrun import _image_in
from nicrun._limits import MAX_PIXELS
from nicrun._reports import latency, peers
from support.pictures import photo


def read(path: Path) -> np.ndarray:
    return peers.as_rgb(_image_in.load(path, MAX_PIXELS))


def picture() -> np.ndarray:
    """768x512: the top left of $IMAGE, or a sample photo mirrored to that size."""
    if not os.environ.get("IMAGE"):
        return photo(512, 768)
    pixels = read(Path(os.environ["IMAGE"]))[:512, :768]
    return np.pad(pixels, ((0, 512 - len(pixels)), (0, 768 - pixels.shape[1]), (0, 0)), "symmetric")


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


def speed_heading() -> None:
    heading("ours", "ms", "baseline", "ms", "ratio")


def speed_row(names: Sequence[str], ours: float, theirs: float, slower: bool = False) -> None:
    ratio = f"{ours / theirs:.2f}x its time" if slower else f"{theirs / ours:.2f}x as fast"
    row(names[0], f"{ours:.2f}", names[1], f"{theirs:.2f}", ratio)
