"""Peak memory and time of whole commands: python -m benchmarks.large_images [--bundle DIR] MP..."""

import argparse
import math
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from PIL import Image

from nicexport import _folder
from nicrun._format.bundle import DEFAULT, Bundle

from . import common

_HALO = 256
_COMMAND = """import sys
from nicrun._cli.main import main
from nicrun._reports.machine import peak_megabytes
assert main(sys.argv[1:]) == 0
print(peak_megabytes())"""


def run(*arguments: object) -> tuple[float, float]:
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", _COMMAND, *map(str, arguments), "-f", "--quiet"]
    )
    return time.perf_counter() - start, float(peak)


def with_real_halos(folder: Path, copy: Path) -> Path:
    """Random weights hardly see past a tile, so they get the halo that trained ones may need."""
    manifest = Bundle(folder).manifest
    if not manifest.random_weights:
        return folder
    decoders = [replace(decoder, halo=_HALO) for decoder in manifest.decoders]
    wide = replace(manifest, analysis_halo=_HALO, decoders=decoders)
    return _folder.store(shutil.copytree(folder, copy), wide, {}).path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megapixels", type=float, nargs="+")
    parser.add_argument("--bundle", type=Path, default=DEFAULT)
    args = parser.parse_args()
    common.heading("picture", "encode", "peak", "decode", "peak")
    with tempfile.TemporaryDirectory() as name:
        source, packed = Path(name, "a.ppm"), Path(name, "a.nic")
        bundle = ["--bundle", with_real_halos(args.bundle, Path(name, "bundle"))]
        for megapixels in args.megapixels:
            height = round(math.sqrt(megapixels * 1e6 / 1.5))
            width = round(1.5 * height)
            Image.fromarray(common.mirrored(common.picture(), height, width)).save(source)
            cells = []
            for call in (("encode", source), ("decode", packed, "-o", source)):
                seconds, peak = run(*call, *bundle)
                cells += [f"{seconds:.1f} s, {seconds / megapixels:.2f} s/MP", f"{peak:,.0f} MB"]
            common.row(f"{width}x{height}, {megapixels:g} MP", *cells)


if __name__ == "__main__":
    main()
