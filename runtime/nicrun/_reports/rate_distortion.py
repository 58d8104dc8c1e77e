"""Rate and distortion from real bytes, with each peer set for the metric that judges it."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._about import VERSION
from .._codec.api import Codec
from .._codec.decoding import Decoding
from .._codec.request import TUNES, Request
from .._format.manifest import Manifest
from .._images.picture import Picture
from .._system import cache
from . import metrics, peers, ssimulacra2
from .anchors import Points
from .bd_rate import Curve, Delta, bd_rate

QUALITIES = (0, 15, 30, 45, 60, 75, 90, 100)
Row = dict[str, Any]


class Metric(NamedTuple):
    key: str
    name: str
    axis: str
    tune: str  # What the peers are set for.


PSNR = Metric("psnr", "PSNR", "RGB PSNR (dB)", "psnr")
SSIMULACRA2 = Metric("ssimulacra2", "SSIMULACRA2", "SSIMULACRA2", "perceptual")


@dataclass(frozen=True)
class Comparison:
    """Our curves and the others', by one metric."""

    metric: Metric
    span: Sequence[float]
    ours: Sequence[str]
    points: Mapping[str, Points]

    @property
    def curves(self) -> dict[str, Curve]:
        scores = {name: getattr(points, self.metric.key) for name, points in self.points.items()}
        return {name: Curve(self.points[name].bpp, s) for name, s in scores.items() if s}

    @property
    def deltas(self) -> dict[str, dict[str, Delta | None]]:
        """Each of our curves against each of the others."""
        curves = self.curves
        others = [name for name in curves if name not in self.ours]
        return {
            ours: {other: bd_rate(curves[ours], curves[other], self.span) for other in others}
            for ours in self.ours
            if ours in curves
        }


class Evaluation:
    def __init__(
        self, codec: Codec, qualities: Sequence[float] | None, tune: str | None, effort: int
    ) -> None:
        """With no `tune`, the shipped model is set for each metric, as the peers are."""
        self._codec, self._effort, self.peers = codec, effort, peers.available(plugins=True)
        self._tunes = {t: tune or (None if codec._bundle else t) for t in TUNES}
        manifest = self.manifest(SSIMULACRA2.tune)
        Request(effort=effort, tune=tune).check_against(manifest)
        self.qualities: Sequence[float | None] = sorted(set(qualities or QUALITIES))
        if manifest.rate is None and not qualities:
            self.qualities = [None]
        label = manifest.name + " (random weights)" * manifest.random_weights
        several = len(manifest.decoders) > 1
        self.ours = {label + f" {d.name}" * several: d.name for d in manifest.decoders}
        self.rows: list[Row] = []

    def manifest(self, tune: str) -> Manifest:
        return self._codec._tuned(self._tunes[tune]).bundle.manifest

    def encode(self, pixels: np.ndarray, quality: float | None, tune: str) -> bytes:
        request = Request(quality, lossless=False, effort=self._effort, tune=self._tunes[tune])
        return self._codec._encode(Picture(pixels), request)

    def decode(self, data: bytes, label: str, tune: str) -> np.ndarray:
        model = self._codec._tuned(self._tunes[tune])
        file = self._codec._unpack(data).header
        return np.asarray(model.decode(file, self.ours[label], None, Decoding.pixels))

    def _source(self, tune: str) -> str:
        manifest = self.manifest(tune)
        tuned = f", tune={manifest.tune}" * bool(manifest.tune)
        return f"nicrun {VERSION} with model {manifest.model_id}{tuned}, effort={self._effort}"

    def _of_ours(self, pixels: np.ndarray, tune: str) -> list[Row]:
        rows = []
        for quality in self.qualities:
            data = self.encode(pixels, quality, tune)
            for label in self.ours:
                scores = _measured(pixels, data, self.decode(data, label, tune))
                rows.append({"codec": label, "quality": quality, **scores})
        return rows

    def add(self, name: str, pixels: np.ndarray) -> None:
        """Measure one picture with every codec. If any refuses it, it counts for none."""
        if len(set(self._tunes.values())) == 1:
            rows = self._of_ours(pixels, PSNR.tune)
        else:
            rows = [{**row, "tune": tune} for tune in TUNES for row in self._of_ours(pixels, tune)]
        for peer in self.peers:
            by_source: dict[str, list[Row]] = {}  # Some are set alike for both.
            for tune in TUNES:
                tuned = peer.tuned(tune)
                by_source[tuned.source] = by_source.get(tuned.source) or _of_peer(tuned, pixels)
                rows += [{"codec": peer.name, "tune": tune, **r} for r in by_source[tuned.source]]
        self.rows += [{"image": name, **row} for row in rows]

    def compare(
        self, metric: Metric, span: Sequence[float], anchors: Mapping[str, Points]
    ) -> Comparison:
        groups: dict[str, list[Row]] = defaultdict(list)
        for row in self.rows:
            if row.get("tune", metric.tune) == metric.tune:
                groups[row["codec"]].append(row)
        sources = {peer.name: peer.tuned(metric.tune).source for peer in self.peers}
        points = {
            codec: _means(rows, sources.get(codec, self._source(metric.tune)))
            for codec, rows in groups.items()
        }
        for name, anchor in anchors.items():
            if getattr(anchor, metric.key):
                points[name + " (anchor)" * (name in points)] = anchor
        return Comparison(metric, span, list(self.ours), points)


def _measured(pixels: np.ndarray, data: bytes, decoded: np.ndarray) -> Row:
    return {
        "bytes": len(data),
        "bpp": 8 * len(data) / (pixels.shape[0] * pixels.shape[1]),
        "psnr": metrics.psnr(pixels, decoded),
        "ms_ssim": metrics.ms_ssim(pixels, decoded),
        "ssimulacra2": ssimulacra2.score(pixels, decoded),
    }


def _of_peer(peer: peers.Peer, pixels: np.ndarray) -> list[Row]:
    """A well-set AVIF takes seconds for each file, so the results are kept for the next run."""
    content = hashlib.sha256(pixels.tobytes()).digest()
    key = VERSION, peer.source, peer.options, peer.qualities, pixels.shape, content
    if stored := cache.get("peers", key):
        return list(json.loads(stored))
    files = {quality: peer.encode(pixels, quality) for quality in peer.qualities}
    rows = [{"quality": q, **_measured(pixels, f, peer.decode(f))} for q, f in files.items()]
    cache.put("peers", key, json.dumps(rows).encode())
    return rows


def _means(rows: Iterable[Row], source: str) -> Points:
    """Over the pictures, for each quality."""
    groups: dict[float | None, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row["quality"]].append(row)

    def of(key: str) -> list[float]:
        columns = ([r[key] for r in group if r[key] is not None] for group in groups.values())
        return [float(np.mean(column)) for column in columns if column]

    qualities = [quality for quality in groups if quality is not None]
    return Points(
        of("bpp"),
        of("psnr"),
        source,
        of("ms_ssim") or None,
        qualities or None,
        of("ssimulacra2") or None,
    )
