"""Peak memory and time of whole commands: python -m benchmarks.large_images [--bundle DIR] MP..."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from . import common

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megapixels", type=float, nargs="+")
    parser.add_argument("--bundle")
    args = parser.parse_args()
    bundle = ["--bundle", args.bundle] if args.bundle else []
    common.heading("picture", "encode", "peak", "decode", "peak")
    with tempfile.TemporaryDirectory() as name:
        source, packed = Path(name, "a.ppm"), Path(name, "a.nic")
        for megapixels in args.megapixels:
            height = round(math.sqrt(megapixels * 1e6 / 1.5))
            width = round(1.5 * height)
            missing = (0, height - 512), (0, width - 768), (0, 0)
            Image.fromarray(np.pad(common.picture(), missing, "symmetric")).save(source)
            cells = []
            for call in (("encode", source), ("decode", packed, "-o", source)):
                seconds, peak = run(*call, *bundle)
                cells += [f"{seconds:.1f} s, {seconds / megapixels:.2f} s/MP", f"{peak:,.0f} MB"]
            common.row(f"{width}x{height}, {megapixels:g} MP", *cells)


if __name__ == "__main__":
    main()
