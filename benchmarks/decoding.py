"""The default model's speed: python -m benchmarks.decoding [FOLDER]

With no folder, it takes the one picture that the other benchmarks do.
"""

import compileall
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import AvifImagePlugin, Image

import nicrun
from nicrun._reports import peers

from . import common

Codecs = dict[str, nicrun.Codec]


def in_a_data_loader(codec: nicrun.Codec, pixels: np.ndarray) -> float:
    """Our time over AVIF's, for the picture scaled down, with one thread each."""
    wide = pixels if pixels.shape[1] >= len(pixels) else pixels.swapaxes(0, 1)
    small = np.asarray(Image.fromarray(wide).resize((500, 375), Image.Resampling.LANCZOS))
    data = codec.encode(small, 50)
    avif = peers.AVIF.nearest(small, len(data))[1]
    tasks = {"ours": partial(codec.decode, data), "avif": partial(peers.AVIF.decode, avif)}
    with mock.patch.object(AvifImagePlugin, "DEFAULT_MAX_THREADS", 1):
        ms = common.medians(tasks, 21)
    return ms["ours"] / ms["avif"]


def against_avif(codecs: Codecs, pictures: Sequence[np.ndarray]) -> None:
    """Decoding is against Pillow's default AVIF, whose 4:2:0 is the quickest to decode."""
    fast, fair = codecs["fast"], peers.AVIF.tuned("perceptual")
    codecs = {**codecs, "one": nicrun.Codec(backend="cpu", threads=1)}
    rows = []
    for pixels in pictures:
        data = fast.encode(pixels, 50)
        quality, avif = peers.AVIF.nearest(pixels, len(data))
        tasks = {name: partial(codec.decode, data) for name, codec in codecs.items()}
        ms = common.medians({**tasks, "avif": partial(peers.AVIF.decode, avif)}, 21)
        loader = in_a_data_loader(codecs["one"], pixels)
        encoders = partial(fast.encode, pixels), partial(fair.encode, pixels, quality)
        ours, theirs = common.medians(dict(zip("ab", encoders, strict=True)), 1).values()
        rows.append(
            {
                "`fast` over AVIF": ms["fast"] / ms["avif"],
                "`best` over AVIF": ms["best"] / ms["avif"],
                "`fast` on one thread, over all": ms["one"] / ms["fast"],
                "`fast` over AVIF, at 500x375 on one thread each": loader,
                "encoding over a well-tuned AVIF's": ours / theirs,
            }
        )
    common.heading("ratio of times", "median", "least", "most")
    for name in rows[0]:
        ratios = [row[name] for row in rows]
        common.row(name, *(f"{of(ratios):.2f}" for of in (np.median, np.min, np.max)))


def large(codec: nicrun.Codec, pixels: np.ndarray, small: bytes) -> None:
    """The small picture is decoded as many times as make the same area."""
    data = codec.encode(common.mirrored(pixels, 4000, 6000), 50)
    count = round(4000 * 6000 / pixels[..., 0].size)

    def repeatedly() -> None:
        for _ in range(count):
            codec.decode(small)

    times = common.medians({"large": partial(codec.decode, data), "small": repeatedly}, 7)
    names = "`fast`, 24 megapixels", f"768x512, {count} times"
    common.speed_row(names, *times.values(), slower=True)


def whole_process(codec: nicrun.Codec, data: bytes) -> None:
    # pip has done this for the baseline's packages, but does not for an editable install.
    compileall.compile_dir(Path(nicrun.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "a.nic")).write_bytes(data)
        ours = [Path(sysconfig.get_path("scripts"), "nicrun"), "decode", file, "--force", "--quiet"]
        imports = [sys.executable, "-c", "import PIL.Image"]
        run = partial(subprocess.run, check=True)
        tasks = {"ours": partial(run, ours), "imports": partial(run, imports)}
        ms = common.medians({**tasks, "warm": partial(codec.decode, data)}, 15)
    names = "`nicrun decode`, the whole process", "importing Pillow, plus a warm decode"
    common.speed_row(names, ms["ours"], ms["imports"] + ms["warm"], slower=True)


def main() -> None:
    codecs = {name: nicrun.Codec(backend="cpu", decoder=name) for name in ("fast", "best")}
    pixels = common.picture()
    data = codecs["fast"].encode(pixels, 50)
    against_avif(codecs, common.pictures_in(Path(sys.argv[1])) if sys.argv[1:] else [pixels])
    common.speed_heading()
    large(codecs["fast"], pixels, data)
    whole_process(codecs["fast"], data)
    common.profiles({f"`{name}`": (codec, data) for name, codec in codecs.items()}, 50)


if __name__ == "__main__":
    main()
