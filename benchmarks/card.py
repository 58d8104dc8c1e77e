"""The model card's figures that `nicrun eval` does not give.

    python -m benchmarks.card FOLDER [butteraugli] [effort] [hard-cases]

butteraugli_main is libjxl's program, which Debian has in libjxl-devtools.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import nicrun
from nicrun._codec.request import TUNES
from nicrun._reports import metrics, peers, ssimulacra2
from nicrun._reports.bd_rate import Curve, bd_rate
from support import hard_cases
from support.pictures import photo

from . import common

Pictures = Sequence[np.ndarray]
FAIR_AVIF = peers.AVIF.tuned("perceptual")


def _three_norm(original: np.ndarray, decoded: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "a.ppm"), Path(folder, "b.ppm")
        for path, pixels in zip(paths, (original, decoded), strict=True):
            Image.fromarray(pixels).save(path)
        call = ["butteraugli_main", *paths, "--pnorm", "3"]
        said = subprocess.run(call, capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"3-norm: ([\d.]+)", said)[0])


def butteraugli(pictures: Pictures) -> None:
    """Over the norms that AVIF has where its SSIMULACRA2 is 50 to 85."""
    ours = partial(nicrun.encode, lossless=False), nicrun.decode, (0, 20, 40, 60, 80, 100)
    curves, scores = [], []
    for encode, decode, qualities in (
        ours,
        (FAIR_AVIF.encode, FAIR_AVIF.decode, FAIR_AVIF.qualities),
    ):
        rows = []
        for pixels in pictures:
            for data in (encode(pixels, quality) for quality in qualities):
                decoded = decode(data)
                norm, score = _three_norm(pixels, decoded), ssimulacra2.score(pixels, decoded)
                rows.append([24 * len(data) / pixels.size, norm, score])
        bpp, norms, scores = np.reshape(rows, (len(pictures), -1, 3)).mean(0).T
        curves.append(Curve(list(bpp), list(-np.log(norms))))
    delta = bd_rate(*curves, np.interp((50, 85), scores, curves[1].scores))
    high, low = np.exp(-np.array(delta.span))
    print(f"\nBy butteraugli's 3-norm, {low:.2f} to {high:.2f}: {delta.percent:+.1f}% on fair AVIF")


def effort(pictures: Pictures) -> None:
    """Each refined file at quality 50, against one pass at the same score."""
    common.heading("tune", "effort 3 over 1, mean", "least", "most")
    for tune, score in zip(TUNES, (ssimulacra2.score, metrics.psnr), strict=True):
        gains = []
        for pixels in pictures:
            encode = partial(nicrun.encode, pixels, lossless=False, tune=tune)
            files = [encode(50, effort=3), *map(encode, (40, 50, 60, 70))]
            (size, *sizes) = np.log([len(data) for data in files])
            (reached, *scores) = (score(pixels, nicrun.decode(data)) for data in files)
            gains.append(np.exp(size - np.interp(reached, scores, sizes)) - 1)
        common.row(tune, *(f"{of(gains):+.1%}" for of in (np.mean, np.min, np.max)))


def hard(pictures: Pictures) -> None:
    common.heading(
        "tune",
        "white and black",
        "other flat colours",
        "text, least dB",
        "15th save over 1st, most",
    )
    codec, pictures = nicrun.Codec(), [photo(256, 384), *pictures[:4]]
    for tune in TUNES:
        flat = (
            max(hard_cases.flat_error(codec, colour, pictures[0], tune=tune) for colour in colours)
            for colours in (hard_cases.EXACT, hard_cases.COLOURS)
        )
        text = min(hard_cases.text_psnr(codec, pixels, tune=tune) for pixels in pictures)
        saves = [hard_cases.errors_of_saves(codec, pixels, 90, tune=tune) for pixels in pictures]
        common.row(tune, *flat, f"{text:.1f}", f"{max(max(e) / e[0] for e in saves):.1f}")


PARTS = {"butteraugli": butteraugli, "effort": effort, "hard-cases": hard}

if __name__ == "__main__":
    folder = common.pictures_in(Path(sys.argv[1]))
    for name in sys.argv[2:] or PARTS:
        PARTS[name](folder)
