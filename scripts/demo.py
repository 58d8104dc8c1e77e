"""`make demo`: encode and decode one photo, with the runtime alone."""

import os
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image

import nicrun
from nicrun._images import reading
from nicrun._limits import MAX_PIXELS
from nicrun._reports.metrics import psnr


def sample_photo() -> Path:
    package = find_spec("skimage")
    assert package and package.origin, "scikit-image, which has the sample photo, is missing"
    return Path(package.origin).parent / "data" / "astronaut.png"


def main() -> None:
    path = Path(os.environ.get("IMAGE") or sample_photo()).expanduser()
    original = reading.load(path, MAX_PIXELS).colour
    codec = nicrun.Codec()
    data = codec.encode(path, quality=50)
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        pixels = codec.decode(data)
        seconds.append(time.perf_counter() - start)

    out = Path("out/demo")
    out.mkdir(parents=True, exist_ok=True)
    (out / "photo.nic").write_bytes(data)
    Image.fromarray(pixels).save(out / "decoded.png")
    height, width, channels = original.shape
    print(f"{path.name}, {width}x{height}, at quality 50")
    print(f"  size    {len(data):,} bytes ({8 * len(data) / (width * height):.3f} bits a pixel)")
    print(f"  PSNR    {psnr(original, np.atleast_3d(pixels)[..., :channels]):.2f} dB")
    print(f"  decode  {1000 * np.median(seconds):.1f} ms (the median of {len(seconds)})")
    print(f"Wrote photo.nic and decoded.png in {out}")


if __name__ == "__main__":
    try:
        main()
    except nicrun.NicError as error:
        sys.exit(f"demo: {error}")
