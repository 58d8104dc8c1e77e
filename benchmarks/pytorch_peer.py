"""Fair conditions for PyTorch, whose time depends much on the state of the heap.

By default glibc gives large tensors back to the system, and each call faults them in again. An
expert stops that, and an export in the same process does so by accident.
"""

import ctypes
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

import nicexport

Build = Callable[[str], torch.nn.Module]  # It gives the same random weights each time.


def _export(build: Build, name: str, folder: Path) -> None:
    nicexport.export(build(name), folder, random_weights=True)


def export_apart(build: Build, name: str, folder: Path) -> Path:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        child.submit(_export, build, name, folder / name).result()
    return folder / name


def heaps() -> Iterator[str]:
    """Names each state as it comes into force."""
    yield "the default heap"
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, most_mappings = -1, -4
        mallopt(trim_threshold, 2**31 - 1)
        mallopt(most_mappings, 0)
        yield "freed memory kept"
