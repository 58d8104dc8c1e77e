"""What each stage of AsymLLIC's recipe cost and bought: python -m benchmarks.stages RUN FOLDER"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import nicexport
import nicrun
from nicrun._reports.bd_rate import Curve, bd_rate
from nicrun._reports.metrics import psnr
from nicrun._reports.subjects import QUALITIES
from nictrain._weights import checkpoint

from . import common

ROWS = ((1, "best"), (2, "fast"), (3, "fast"), (3, "best"))


def curve(codec: nicrun.Codec, photos: list[np.ndarray]) -> Curve:
    def point(pixels: np.ndarray, quality: int) -> tuple[float, float]:
        data = codec.encode(pixels, quality, lossless=False)
        return 24 * len(data) / pixels.size, psnr(pixels, codec.decode(data))

    means = np.mean([[point(pixels, quality) for quality in QUALITIES] for pixels in photos], 0)
    return Curve(*means.T.tolist())


def main(run: Path, folder: Path) -> None:
    photos = common.pictures_in(folder)
    pixels = common.picture()
    with tempfile.TemporaryDirectory() as bundles:
        for stage in (1, 2, 3):
            nicexport.export(
                checkpoint.load(run / f"stage-{stage}.safetensors"), Path(bundles, str(stage))
            )
        codecs = {
            f"{n}, `{d}`": nicrun.Codec(Path(bundles, str(n)), "cpu", decoder=d) for n, d in ROWS
        }
        times = common.medians(
            {k: partial(c.decode, c.encode(pixels, 50)) for k, c in codecs.items()}, 50
        )
        curves = {label: curve(codec, photos) for label, codec in codecs.items()}
        common.heading("after stage", "BD-rate against the teacher", "decoder GMAC", "decode time")
        for label, codec in codecs.items():
            manifest = codec._model.bundle.manifest
            graphs = [*manifest.prior_graphs, codec._model.decoder(codec._decoder).graph]
            gmac = common.macs(manifest, graphs) / 1e9
            delta = bd_rate(curves[label], next(iter(curves.values())), (29, 37))
            ratio = times[label] / next(iter(times.values()))
            common.row(
                label, f"{delta.percent:+.1f}%", f"{gmac:.2f}", f"{ratio:.2f}x the teacher's"
            )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
