"""Refine a picture's symbols, tile by tile, on the bundle's gradient graph.

A candidate replaces the one-pass symbols only if its real bytes are no more, and its distortion no
higher. The weight on the distortion is steered so that the gain goes wholly to one of the two.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._backends.cpu import default_threads
from .._backends.onnx_runtime import CpuSession
from .._format.manifest import Grid
from .annealing import Annealing
from .encoding import Steps
from .request import Progress

STEPS = {2: 20, 3: 60, 4: 150, 5: 400}
_TRIES = 15  # How often the symbols are rounded and judged.
_AIM = 0.995  # Of the bound that is steered to.
_GAIN, _FORESIGHT = 8, 4
_FIRST_WEIGHT = 0.8  # At a weight of 1, both the bytes and the distortion fall.


class _Candidate(NamedTuple):
    data: bytes
    distortion: float
    latent: np.ndarray


def _miss(new: _Candidate, first: _Candidate, most_bytes: int | None) -> float:
    """Above zero where the distortion should count for more."""
    if most_bytes:
        return math.log(_AIM * most_bytes / len(new.data))
    return math.log((new.distortion + 1) / (_AIM * first.distortion + 1))


class _Box(NamedTuple):
    """In cells."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def grid(self) -> Grid:
        return self.bottom - self.top, self.right - self.left

    def overlap(self, other: "_Box") -> "_Box":
        return _Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def part_of(self, outer: "_Box", array: np.ndarray) -> tuple[slice, slice]:
        """This box's rows and columns in a map (..., H, W), which covers `outer`."""
        down, across = array.shape[-2] // outer.grid[0], array.shape[-1] // outer.grid[1]
        return np.s_[
            (self.top - outer.top) * down : (self.bottom - outer.top) * down,
            (self.left - outer.left) * across : (self.right - outer.left) * across,
        ]


def refined(
    steps: Steps, threads: int | None, size: int, effort: int, limit: int | None, progress: Progress
) -> bytes:
    """For a one-pass file of that size: the smallest that is as good, or the best that fits."""
    bundle, count = steps.backend.bundle, len(steps.tiles)
    assert bundle.manifest.gradient_file
    session = CpuSession(bundle, bundle.manifest.gradient_file, threads or default_threads(), True)
    room = (
        max(1, (limit - count) / size) if limit else None
    )  # A tile's length may need a byte more.
    refinement = _Refinement(steps, session, effort, progress)
    return steps.file([refinement.tile(index, room) for index in range(count)])


class _Refinement:
    def __init__(self, steps: Steps, session: CpuSession, effort: int, progress: Progress) -> None:
        self._encoding, self._session, self._manifest = (
            steps,
            session,
            steps.backend.bundle.manifest,
        )
        self._steps, self._progress = STEPS[effort], progress
        self._names = [stage.symbols for stage in self._manifest.stages]
        self._halo = max(decoder.halo for decoder in self._manifest.decoders)
        self._boxes = [_Box(*steps.tiles.box(index, 0)) for index in range(len(steps.tiles))]
        self._latents: dict[int, np.ndarray] = {}

    def tile(self, index: int, room: float | None) -> bytes:
        """With `room`, it may have so many times the bytes of one pass."""
        values, feed = self._one_pass(index), self._surroundings(index)
        weight = feed["weight"] = np.array(1 if room else _FIRST_WEIGHT, np.float32)
        # Stages that one pass leaves out stay out, as decoding them takes time.
        count = max((i + 1 for i, value in enumerate(values) if np.rint(value).any()), default=1)
        feed |= {name: np.zeros_like(x) for name, x in zip(self._names, values, strict=True)}

        # No gradient passes through exact priors, so none tells how the first stage's symbols move
        # the steps of all the others. They stay as they are.
        held = int(self._manifest.epsilon_code == 0)
        feed |= {self._names[i]: np.rint(values[i]) for i in range(held)}
        moving = slice(held, max(count, held + 1))

        def run(outputs: list[str], symbols: Sequence[np.ndarray]) -> list[np.ndarray]:
            feed.update(zip(self._names[moving], symbols, strict=True))
            return self._session.run(outputs, {name: feed[name] for name in self._session.inputs})

        def judged(symbols: Sequence[np.ndarray]) -> _Candidate:
            (distortion,) = run(["distortion"], symbols)
            data, latent = self._coded(index, [feed[name] for name in self._names])
            return _Candidate(data, float(distortion), latent)

        search = Annealing(values[moving], self._steps)
        best = first = judged(search.rounded())
        most = math.floor(len(first.data) * (room or 1))
        miss = _miss(first, first, most if room else None)
        tries = {round(self._steps * (1 + i) / _TRIES) for i in range(_TRIES)}
        total = self._steps * len(self._boxes)
        for step in range(1, self._steps + 1):
            search.descend(run([f"d_{name}" for name in self._names[moving]], search.draw()))
            self._progress(index * self._steps + step, total)
            if step not in tries:
                continue
            new = judged(search.rounded())
            gains = new.distortion < best.distortion if room else len(new.data) < len(best.data)
            if gains and len(new.data) <= most and new.distortion <= first.distortion:
                best = new
            # The symbols follow the weight with a lag, so it answers to where they are heading.
            before, miss = miss, _miss(new, first, most if room else None)
            weight *= np.exp(np.clip(_GAIN * (miss + _FORESIGHT * (miss - before)), -0.7, 0.7))
        self._latents[index] = best.latent
        return best.data

    def _one_pass(self, index: int) -> list[np.ndarray]:
        """What it rounds."""
        targets: list[np.ndarray] = []

        def keep(stage: int, log_scale: object, target: np.ndarray | None, out: np.ndarray) -> None:
            targets.append(np.array(target))
            out[...] = np.rint(targets[-1])

        self._encoding.tile(index, keep)
        return targets

    def _blank_latent(self, box: _Box) -> np.ndarray:
        (name,) = self._manifest.graphs[self._manifest.latent].outputs
        return np.zeros(self._manifest.tensors[name].at(box.grid), np.float32)

    def _coded(self, index: int, symbols: Sequence[np.ndarray]) -> tuple[bytes, np.ndarray]:
        """The tile's bytes, and its latent."""

        def give(stage: int, log_scale: object, target: object, out: np.ndarray) -> None:
            out[...] = np.rint(symbols[stage])

        latent = self._blank_latent(self._boxes[index])
        return self._encoding.tile(index, give, False, latent), latent

    def _surroundings(self, index: int) -> dict[str, np.ndarray]:
        """The tile's window, with its neighbours' latents as they now are."""
        tiles, box, align = self._encoding.tiles, self._boxes[index], self._manifest.align
        window = _Box(*tiles.box(index, self._halo // align))
        around = self._blank_latent(window)
        self._latents = {
            i: x for i, x in self._latents.items() if self._boxes[i].bottom > window.top
        }
        for other, its in enumerate(self._boxes):
            if other != index and min((shared := its.overlap(window)).grid) > 0:
                if other not in self._latents:
                    self._latents[other] = self._coded(other, self._one_pass(other))[1]
                known = self._latents[other]
                around[..., *shared.part_of(window, around)] = known[
                    ..., *shared.part_of(its, known)
                ]

        image = np.empty((*(side * align for side in window.grid), 3), np.uint8)
        tiles.fill(index, self._halo // align, image)
        corner = align * np.array([window.top, window.left])
        height, width = np.minimum(image.shape[:2], self._encoding.size - corner)
        lmbda = self._encoding.backend.bundle.model.lmbda(self._encoding.quality)
        # The halo's outer half lacks its own neighbours, so it does not count.
        mask, reach = np.zeros((1, 1, *image.shape[:2]), np.float32), self._halo // 2
        down, across = box.part_of(window, mask)
        mask[
            ...,
            max(down.start - reach, 0) : min(down.stop + reach, height),
            max(across.start - reach, 0) : min(across.stop + reach, width),
        ] = 1
        down, across = box.part_of(window, around)
        margins = (
            across.start,
            around.shape[3] - across.stop,
            down.start,
            around.shape[2] - down.stop,
        )
        return {
            "image": np.ascontiguousarray(image.transpose(2, 0, 1)[None], np.float32) / 255,
            "mask": mask,
            "around": around,
            "margins": np.array(margins, np.int64),
            "lambda": np.full((1, 1, 1, 1), lmbda, np.float32),
            "grid": np.zeros((1, 1, *box.grid), np.float32),
        }
