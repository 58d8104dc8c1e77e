"""Thumbnails, regions and deep pictures, beside Pillow's AVIF and libpng. Each on one thread."""

import io
from functools import partial

import imagecodecs
import numpy as np
from PIL import Image

import nicrun
from nicrun._reports import latency, metrics, peers

from . import common


def medians(tasks: dict, runs: int) -> dict[str, float]:
    return {name: float(np.median(x)) for name, x in latency.interleaved(tasks, runs).items()}


def thumbnail_of_avif(data: bytes, scale: int) -> Image.Image:
    return Image.open(io.BytesIO(data)).reduce(scale)


def thumbnails(codec: nicrun.Codec, photo: Image.Image) -> None:
    pixels = np.asarray(photo.resize((1800, 1200), Image.Resampling.LANCZOS))
    data = codec.encode(pixels)
    avif, whole = peers.AVIF.nearest(pixels, len(data))[1], Image.fromarray(codec.decode(data))
    for scale in 2, 4, 8, 16:
        ours = partial(codec.decode, data, scale=scale)
        times = medians({"ours": ours, "avif": partial(thumbnail_of_avif, avif, scale)}, 15)
        psnr = metrics.psnr(np.asarray(whole.reduce(scale)), ours())
        print(
            f"1/{scale} of 1800x1200: {times['ours'] / times['avif']:.2f} of AVIF's time, {psnr:.1f} dB"
        )


def regions(codec: nicrun.Codec, photo: Image.Image) -> None:
    missing = (0, 4000 - photo.height), (0, 6000 - photo.width), (0, 0)
    data = codec.encode(np.pad(np.asarray(photo), missing, "symmetric"))
    corners = {"within a tile": (1280, 1280), "on four tiles": (1792, 1792)}
    tasks = {
        name: partial(codec.decode, data, region=(*at, 512, 512)) for name, at in corners.items()
    }
    times = medians(tasks | {"whole": partial(codec.decode, data)}, 3)
    for name in corners:
        print(f"512x512 of 24 megapixels, {name}: {times[name] / times['whole']:.3f} of the whole")


def deep(codec: nicrun.Codec, photo: Image.Image) -> None:
    """Resampled in floats, so that each of the 16 bits counts."""
    size = photo.width * 7 // 8, photo.height * 7 // 8
    planes = [band.convert("F").resize(size, Image.Resampling.LANCZOS) for band in photo.split()]
    samples = (257 * np.dstack(planes)).clip(0, 65535).astype(np.uint16)
    for bits in 16, 12:
        png = imagecodecs.png_encode(samples >> 16 - bits << 16 - bits, 9)
        print(
            f"{bits} bits, lossless: {len(codec.encode(png, lossless=True)) / len(png):.3f} of the PNG"
        )


if __name__ == "__main__":
    from PIL import AvifImagePlugin

    AvifImagePlugin.DEFAULT_MAX_THREADS = 1
    for measure in thumbnails, regions, deep:
        measure(nicrun.Codec(backend="cpu", threads=1), Image.fromarray(common.photo()))
