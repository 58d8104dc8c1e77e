"""Parts of a picture as each codec gives them back, from files of about one size."""

from typing import Any, NamedTuple

import numpy as np

from . import ssimulacra2
from .comparison import SSIMULACRA2
from .rate_distortion import Evaluation

SIDE = 128


class Version(NamedTuple):
    name: str
    size: int | None  # Of its file. The original has none.
    score: float | None  # The whole picture's SSIMULACRA2.
    crops: list[np.ndarray]


def versions(evaluation: Evaluation, name: str, pixels: np.ndarray) -> list[Version]:
    """The original, our first codec at the default quality, and each other nearest to that size."""
    places, tune = _places(pixels), SSIMULACRA2.tune

    def version(label: str, size: int, decoded: np.ndarray) -> Version:
        score = ssimulacra2.score(pixels, decoded)
        return Version(label, size, score, [decoded[place].copy() for place in places])

    def sizes_of(codec: str) -> dict[Any, int]:
        rows = (
            r for r in evaluation.rows if (r["image"], r["codec"], r["tune"]) == (name, codec, tune)
        )
        return {row["quality"]: row["bytes"] for row in rows}

    first, *others = evaluation.subjects
    size, pictures = first.coded(pixels, None, tune)
    found = [Version("original", None, None, [pixels[place].copy() for place in places])]
    found += [version(label, size, decoded) for label, decoded in pictures.items()]
    for subject in others:
        known = sizes_of(next(iter(subject.labels)))
        nearest = min(known, key=lambda quality: abs(known[quality] - size))
        own, pictures = subject.coded(pixels, nearest, tune, max(size, min(known.values())))
        found += [version(label, own, decoded) for label, decoded in pictures.items()]
    for peer in reversed(evaluation.peers):
        _, data = peer.tuned(tune).nearest(pixels, size, sizes_of(peer.name))
        found.append(version(peer.name, len(data), peer.decode(data)))
    return found


def _places(pixels: np.ndarray) -> list[tuple[slice, slice]]:
    """The busiest square and a calm one. The original alone decides, so no codec is favoured."""
    height, width = (max(size - SIDE, 0) + 1 for size in pixels.shape[:2])
    squares = [
        np.s_[top : top + SIDE, left : left + SIDE]
        for top in range(0, height, SIDE)
        for left in range(0, width, SIDE)
    ]
    squares.sort(key=lambda place: np.abs(np.diff(pixels[place][..., 1].astype(int))).sum())
    return [squares[-1], squares[len(squares) // 3]][: len(squares)]
