"""Thumbnails, regions and deep pictures, beside Pillow's AVIF and libpng. Each has one thread."""

import io
from functools import partial

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, Image

import nicrun
from nicrun._reports import metrics, peers

from . import common


def thumbnail_of_avif(data: bytes, scale: int) -> Image.Image:
    return Image.open(io.BytesIO(data)).reduce(scale)


def thumbnails(codec: nicrun.Codec) -> None:
    data = codec.encode(pixels := common.mirrored(common.picture(), 1200, 1800), 50)
    avif, whole = peers.AVIF.nearest(pixels, len(data))[1], Image.fromarray(codec.decode(data))
    common.heading("1800x1200 at", "time over AVIF's", "dB from the whole picture, reduced")
    for scale in 2, 4, 8, 16:
        ours = partial(codec.decode, data, scale=scale)
        times = common.medians({"ours": ours, "avif": partial(thumbnail_of_avif, avif, scale)}, 15)
        psnr = metrics.psnr(np.asarray(whole.reduce(scale)), ours())
        common.row(f"1/{scale}", f"{times['ours'] / times['avif']:.2f}", f"{psnr:.1f}")


def regions(codec: nicrun.Codec) -> None:
    data = codec.encode(common.mirrored(common.picture(), 4000, 6000), 50)
    corners = {"within a tile": (1280, 1280), "on four tiles": (1790, 1790)}
    tasks = {
        name: partial(codec.decode, data, region=(*at, 512, 512)) for name, at in corners.items()
    }
    times = common.medians(tasks | {"whole": partial(codec.decode, data)}, 5)
    common.heading("512x512 of 24 megapixels", "time over the whole")
    for name in corners:
        common.row(name, f"{times[name] / times['whole']:.3f}")


def deep(codec: nicrun.Codec) -> None:
    """Resampled in floats, so that each of the 16 bits counts."""
    bands = Image.fromarray(common.picture()).split()
    planes = [band.convert("F").resize((672, 448), Image.Resampling.LANCZOS) for band in bands]
    samples = (257 * np.dstack(planes)).clip(0, 65535).astype(np.uint16)
    common.heading("lossless, with bits", "size over libpng's at level 9")
    for bits in 16, 12:
        png = imagecodecs.png_encode(samples >> 16 - bits << 16 - bits, 9)
        common.row(bits, f"{len(codec.encode(png, lossless=True)) / len(png):.2f}")


if __name__ == "__main__":
    AvifImagePlugin.DEFAULT_MAX_THREADS = 1
    for measure in thumbnails, regions, deep:
        measure(nicrun.Codec(backend="cpu", threads=1))
