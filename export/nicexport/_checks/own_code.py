"""The last checks of an imported model: real files, against the user's own code."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch

from nicrun import NicError
from nicrun._for_export import (
    Bundle,
    CpuBackend,
    Decoding,
    Picture,
    _kernels,
    encoding,
    machine,
    quality,
    sample,
)
from nicrun._format.manifest import Race
from nictrain._for_export import Imported

from . import agreement, samples, seams
from .reference import Reference

_SIDES = 192, 320  # In no trace, if cells have 64 pixels.
_TIMED_SIDES = 384, 512
_MOST_SIZE = 1.3  # Times their own. Beyond that, the scales are not the model's.
_OUR_FRAME = 40  # Bytes of header and checks, and so many more for each stage.


def _whole_cells(bundle: Bundle, rgb: np.ndarray) -> np.ndarray:
    missing = [(0, -side % bundle.manifest.align) for side in rgb.shape[:2]]
    return np.pad(rgb, [*missing, (0, 0)], "symmetric")


def _own_input(model: Imported, pixels: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(pixels[..., : 1 if model._gray else None]).permute(2, 0, 1)[None] / 255


def _trials(bundle: Bundle, top: int) -> Iterator[tuple[CpuBackend, np.ndarray, int]]:
    """Each has a picture and a level."""
    backend = agreement.untiled(bundle)
    yield backend, _whole_cells(bundle, sample.picture(*_SIDES, seed=20)), 0
    yield backend, _whole_cells(bundle, samples.photo(*_SIDES)), top
    for in_panes, strip in list(seams.strips(bundle))[:1]:
        yield in_panes, strip, top // 2


def _decoded(backend: CpuBackend, data: bytes) -> np.ndarray:
    file, own = _kernels.File(data, 1 << 62, False), backend.bundle.manifest.decoders[0]
    return np.asarray(Decoding(backend, file, own).pixels())


def check(bundle: Bundle, model: Imported) -> list[str]:
    """Every picture must match, or differ only by values at a tie. Returns lines that say so."""
    original, manifest = model.original, bundle.manifest
    assert original
    ours, theirs, count, ties = 0.0, 0.0, 0, []
    for backend, rgb, level in _trials(bundle, model.level_count - 1):
        pixels = samples.for_model(manifest, rgb)
        own = original.run(_own_input(model, pixels), level)
        expected = (255 * own.picture).round().clamp(0, 255).permute(0, 2, 3, 1).numpy()
        stored = quality.from_lambda(manifest.rate, level + 1) if manifest.rate else 0
        data = encoding.encode(backend, Picture(pixels), stored)
        ours, theirs, count = ours + len(data), theirs + (own.size or 0), count + 1
        if (gap := np.abs(_decoded(backend, data) - expected).max()) <= 1:
            continue
        # With each tie broken as their code broke it, the picture must be theirs.
        reference = Reference.of(model, manifest, rgb, stored, False, own.ties.round, torch.float32)
        reference = replace(reference, pixels={model.decoders[0]: expected})
        tied = agreement.Comparison(
            backend, reference, seams.SLACK if backend.bundle.manifest.pane else 1
        )
        where = f"{rgb.shape[1]}x{rgb.shape[0]}"
        if tied.faults or not tied.flips:
            raise NicError(
                f"the export is not the model: at {where}, its picture is up to {gap:.0f} levels "
                f"from that of the model's own {original.name}, and no tie explains that"
            )
        ties.append(
            f"At {where}, {len(tied.flips)} value(s) within {max(tied.flips):.0e} of a tie round "
            "the other way. Rounded as in the model's own code, they give its picture."
        )
    line = f"{count} pictures are within one level of the model's own {original.name}"
    line += ", but for ties" * bool(ties) + (
        f" ({original.no_coder})." if original.no_coder else "."
    )
    kind, frames = "estimate" if original.no_coder else "size", _OUR_FRAME * len(manifest.stages)
    if theirs and ours > _MOST_SIZE * theirs + count * frames:
        raise NicError(
            f"the export is not the model: its files have {ours:,.0f} bytes, where the model's own "
            f"{kind} is {theirs:,.0f}; see that the likelihood is the same for every channel"
        )
    if theirs:
        line += f" Files are {ours / theirs - 1:+.1%} on its own {kind}, with their headers."
    return [line, *ties]


def race(bundle: Bundle, model: Imported) -> Race | None:
    """Both decode one photo, warm, on as many threads as PyTorch has. None if theirs cannot."""
    original, manifest, threads = model.original, bundle.manifest, torch.get_num_threads()
    if not original or original.no_coder:
        return None
    pixels = samples.for_model(manifest, _whole_cells(bundle, samples.photo(*_TIMED_SIDES)))
    backend, level = CpuBackend(bundle, threads), model.level_count // 2
    stored = quality.from_lambda(manifest.rate, level + 1) if manifest.rate else 0
    data = encoding.encode(backend, Picture(pixels), stored)
    _decoded(backend, data)
    theirs = original.decoder_of(_own_input(model, pixels), level)
    times = _milliseconds(theirs), _milliseconds(lambda: _decoded(backend, data))
    return Race(pixels.shape[1], pixels.shape[0], threads, machine.describe()["processor"], *times)


def _milliseconds(task: Callable[[], object]) -> float:
    """The quickest of three runs, or of those that start within a second."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1:
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return round(1000 * min(times), 3)
