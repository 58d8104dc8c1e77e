"""Rate and distortion from real bytes, with each peer set for the metric that judges it."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from .._about import VERSION
from .._backends.cpu import default_threads
from .._codec.request import TUNES
from .._system import cache
from . import metrics, peers, ssimulacra2
from .anchors import Anchor, Points
from .comparison import PSNR, Comparison, Metric
from .subjects import Subject

Row = dict[str, Any]
_PIXELS_AT_ONCE = 64 << 20  # The metrics take about 100 bytes for each.


class Evaluation:
    def __init__(self, subjects: Sequence[Subject]) -> None:
        self.subjects, self.peers = subjects, peers.available(plugins=True)
        self.rows: list[Row] = []
        self.pictures: dict[str, str] = {}  # Each one's name, and a hash of its pixels.

    def add(self, name: str, pixels: np.ndarray, advance: Callable[[float], None]) -> None:
        """Measure one picture with every codec. If any refuses it, it counts for none.

        `advance` gets the share of the picture's work that is done.
        """
        digest = hashlib.sha256(str(pixels.shape).encode() + pixels.tobytes()).hexdigest()[:16]
        tasks, rows = list(self._tasks(pixels, digest)), []
        room = max(1, _PIXELS_AT_ONCE // pixels[..., 0].size)
        with ThreadPoolExecutor(default_threads(room)) as pool:
            for done, found in enumerate(pool.map(lambda task: task(), tasks), 1):
                rows += found
                advance(done / len(tasks))
        self.rows += [{"image": name, **row} for row in rows]
        self.pictures[name] = digest

    def _tasks(self, pixels: np.ndarray, digest: str) -> Iterator[Callable[[], list[Row]]]:
        """Where a codec is set alike for both metrics, one file serves them both."""
        for subject in self.subjects:
            for tunes in _alike(subject.tunes):
                yield from (partial(_of_ours, subject, pixels, q, tunes) for q in subject.qualities)
        for peer in self.peers:
            for tunes in _alike({tune: peer.tuned(tune).source for tune in TUNES}):
                yield from (
                    partial(_of_peer, peer, pixels, digest, q, tunes) for q in peer.qualities
                )

    def compare(
        self, metric: Metric, span: Sequence[float], anchors: Mapping[str, Anchor], vouched: bool
    ) -> Comparison:
        """`vouched` says that anchors which do not name their pictures are for these."""
        groups: dict[str, list[Row]] = defaultdict(list)
        # A picture too small for a score is nearly all header, and would swamp the mean size.
        for row in [row for row in self.rows if row["ssimulacra2"] is not None] or self.rows:
            if row["tune"] == metric.tune and row[metric.key] is not None:
                groups[row["codec"]].append(row)
        ours = {label: subject for subject in self.subjects for label in subject.labels}
        sources = {label: subject.source(metric.tune) for label, subject in ours.items()}
        sources |= {peer.name: peer.tuned(metric.tune).source for peer in self.peers}
        points = {codec: _means(rows, sources[codec]) for codec, rows in groups.items()}
        barred = {}
        for name, anchor in anchors.items():
            if curve := anchor.psnr if metric is PSNR else anchor.ssimulacra2:
                points[name := name + " (anchor)" * (name in points)] = curve
                barred[name] = anchor.objection(self.pictures, vouched)
        kin = {label: list(subject.labels) for label, subject in ours.items() if label in points}
        count = len({row["image"] for rows in groups.values() for row in rows})
        return Comparison(metric, span, count, kin, points, barred)


def _alike(settings: Mapping[str, object]) -> list[list[str]]:
    return [list(settings)] if len(set(settings.values())) == 1 else [[tune] for tune in settings]


def _measured(pixels: np.ndarray, size: int, decoded: np.ndarray) -> Row:
    return {
        "bytes": size,
        "bpp": 8 * size / (pixels.shape[0] * pixels.shape[1]),
        "psnr": metrics.psnr(pixels, decoded),
        "ms_ssim": metrics.ms_ssim(pixels, decoded),
        "ssimulacra2": ssimulacra2.score(pixels, decoded),
    }


def _of_ours(
    subject: Subject, pixels: np.ndarray, quality: float | None, tunes: list[str]
) -> list[Row]:
    size, pictures = subject.coded(pixels, quality, tunes[0])
    scores = {label: _measured(pixels, size, decoded) for label, decoded in pictures.items()}
    return [
        {"codec": label, "tune": tune, "quality": quality, **row}
        for label, row in scores.items()
        for tune in tunes
    ]


def _of_peer(
    peer: peers.Peer, pixels: np.ndarray, digest: str, quality: int, tunes: list[str]
) -> list[Row]:
    """A well-set AVIF takes seconds for each file, so the results are kept for the next run."""
    tuned = peer.tuned(tunes[0])
    key = VERSION, tuned.source, tuned.options, quality, digest
    if stored := cache.get("peers", key):
        scores = json.loads(stored)
    else:
        data = tuned.encode(pixels, quality)
        scores = _measured(pixels, len(data), tuned.decode(data))
        cache.put("peers", key, json.dumps(scores).encode())
    return [{"codec": peer.name, "tune": tune, "quality": quality, **scores} for tune in tunes]


def _means(rows: Sequence[Row], source: str) -> Points:
    """Over the pictures, for each quality. A score that one of them lacks is left out."""
    groups: dict[float | None, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row["quality"]].append(row)

    def of(key: str) -> list[float]:
        whole = all(row[key] is not None for row in rows)
        return [float(np.mean([row[key] for row in group])) for group in groups.values() if whole]

    qualities = [quality for quality in groups if quality is not None]
    return Points(
        of("bpp"),
        of("psnr"),
        source,
        of("ms_ssim") or None,
        qualities or None,
        of("ssimulacra2") or None,
    )
