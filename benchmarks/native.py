"""The C library's size, and nicdec's time and memory, after `make native`. For Linux."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import nicrun
from support.pictures import ROOT

from . import common

BUILD = ROOT / "build/native"
# From a small process of its own, as a child starts with its parent's peak.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*command: object) -> bytes:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout


def main() -> None:
    pixels = common.picture()
    with tempfile.TemporaryDirectory() as folder:
        file, library = Path(folder, "a.nic"), Path(folder, "libnic.so")
        decode = BUILD / "nicdec", file, file.with_suffix(".png")
        file.write_bytes(nicrun.encode(pixels, 50, lossless=False))
        imports = partial(run, sys.executable, "-c", "import numpy, PIL.Image")
        times = common.medians({"ours": partial(run, *decode), "theirs": imports}, 20)
        common.speed_heading()
        common.speed_row(("nicdec, to PNG", "importing numpy and Pillow"), *times.values())

        run("strip", "-o", library, BUILD / "libnic.so")
        print(f"\nlibnic, stripped: {library.stat().st_size / 1e3:.0f} kB")
        large = np.tile(pixels, (8, 8, 1))[:4000, :6000]
        file.write_bytes(nicrun.encode(large, 50, lossless=False))
        peak = 1024 * int(run(sys.executable, "-S", "-c", _PEAK, *decode))
        print(f"nicdec at 24 megapixels: the picture plus {(peak - large.nbytes) / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
