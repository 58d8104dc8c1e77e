"""Rate-distortion curves from real bytes, and published ones from a file."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._codec.api import Codec
from .._errors import NicError, reason
from .._format import schema
from . import metrics, peers
from .bd_rate import Curve

QUALITIES = (0, 15, 30, 45, 60, 75, 90, 100)
_MAX_ANCHOR_BYTES = 4 << 20


class Evaluation:
    def __init__(self, codec: Codec, qualities: Sequence[float] | None) -> None:
        self._codec, self._peers = codec, peers.available()
        manifest = codec._model.bundle.manifest
        self._qualities: Sequence[float | None] = sorted(set(qualities or QUALITIES))
        if manifest.rate is None and not qualities:
            self._qualities = [None]
        label = manifest.name + " (random weights)" * manifest.random_weights
        several = len(manifest.decoders) > 1
        self.ours = {label + f" {d.name}" * several: d.name for d in manifest.decoders}
        self.rows: list[dict[str, Any]] = []

    def add(self, name: str, pixels: np.ndarray) -> None:
        """Measure one picture with every codec. If any refuses it, it counts for none."""
        rows = []

        def record(codec: str, quality: float | None, data: bytes, decoded: np.ndarray) -> None:
            rows.append(
                {
                    "image": name,
                    "codec": codec,
                    "quality": quality,
                    "bytes": len(data),
                    "bpp": 8 * len(data) / (pixels.shape[0] * pixels.shape[1]),
                    "psnr": metrics.psnr(pixels, decoded),
                    "ms_ssim": metrics.ms_ssim(pixels, decoded),
                }
            )

        for quality in self._qualities:
            data = self._codec.encode(pixels, quality)
            for label, decoder in self.ours.items():
                decoding = self._codec._model.decoding(self._codec._unpack(data), decoder, None)
                record(label, quality, data, decoding.pixels())
        for peer in self._peers:
            for quality in peer.qualities:
                data = peer.encode(pixels, quality)
                record(peer.name, quality, data, peer.decode(data))
        self.rows += rows

    def curves(self) -> dict[str, Curve]:
        """For each codec and quality, the means over the pictures."""
        groups: dict[str, dict[Any, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            groups[row["codec"]][row["quality"]].append(row)
        sources = {peer.name: peer.source for peer in self._peers}

        def means(codec: str, key: str) -> list[float]:
            columns = (
                [r[key] for r in rows if r[key] is not None] for rows in groups[codec].values()
            )
            return [float(np.mean(column)) for column in columns if column]

        return {
            codec: Curve(
                means(codec, "bpp"),
                means(codec, "psnr"),
                sources.get(codec, "measured from real bytes"),
                means(codec, "ms_ssim") or None,
                [quality for quality in points if quality is not None] or None,
            )
            for codec, points in groups.items()
        }


def read_anchors(path: Path) -> dict[str, Curve]:
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_ANCHOR_BYTES + 1)
        if len(text) > _MAX_ANCHOR_BYTES:
            raise ValueError(f"it is over the limit of {_MAX_ANCHOR_BYTES >> 20} MiB")
        anchors = schema.build(dict[str, Curve], json.loads(text), "anchors")
        for name, curve in anchors.items():
            if not 0 < len(curve.bpp) == len(curve.psnr):
                raise ValueError(f"{name} needs as many psnr values as bpp values")
            if not all(1e-9 < value < 1000 for value in curve.bpp + curve.psnr):
                raise ValueError(f"{name} has a value that is not between 0 and 1000")
    except OSError as error:
        raise NicError(f"{path}: {reason(error)}") from None
    except (ValueError, RecursionError) as error:
        expected = '{"name": {"bpp": [...], "psnr": [...]}}'
        raise NicError(f"{path}: {reason(error)}; expected JSON such as {expected}") from None
    return anchors
