"""Writes the files that the JavaScript tests decode, and the pixels that Python gets from each.

usage: make_files.py FOLDER
"""

import io
import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageCms

sys.path.insert(0, str(Path(__file__).parents[1]))

import nicexport._cli
import nicrun
from nicrun._cli.verify import GOLDEN
from support import images, release
from support.pictures import ROOT, photo

OUT = Path(sys.argv[1])
CASES = []


def add(name, data, pixels, exact=False, **options):
    image = Image.fromarray(np.asarray(pixels))
    (OUT / f"{name}.nic").write_bytes(data)
    (OUT / f"{name}.rgba").write_bytes(image.convert("RGBA").tobytes())
    CASES.append({"name": name, "size": image.size, "levels": int(not exact), "options": options})


def with_swapped_colours():
    """sRGB's profile, with its red and green primaries changing places."""
    profile = images.SRGB.replace(b"rXYZ", b"????").replace(b"gXYZ", b"rXYZ")
    return profile.replace(b"????", b"gXYZ")


def albums(codec):
    deep = images.deep_photo()
    for name, source, lossless in (
        ("deep", deep, False),
        ("deep-exact", np.dstack([deep, deep[..., 0] | 999]), True),
        ("floats", (deep[..., 0] / 60000).astype(np.float32), True),
        ("hdr", images.png_of(deep[:9].reshape(1, -1, 3), cICP=bytes([9, 16, 0, 1])), True),
    ):
        data = codec.encode(source, lossless=lossless)
        add(name, data, codec.decode(data), exact=lossless)
        (OUT / f"{name}.samples").write_bytes(codec.decode(data, deep=True).tobytes())
    data = codec.encode(photo(256, 320), lossless=False)
    for scale in 1, 2, 8:
        region = {"x": 9, "y": 3, "width": 30, "height": 20}
        pixels = codec.decode(data, scale=scale, region=tuple(region.values()))
        add(f"view-{scale}", data, pixels, scale=scale, region=region)
    first, *others = (Image.new("RGB", (20, 20), colour) for colour in ("red", "lime", "blue"))
    gif = images.saved(first, "GIF", save_all=True, append_images=others, duration=[300, 200, 400])
    add("animation", data := codec.encode(gif), codec.decode(data), exact=True)


def main():
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir(parents=True)
    codec = nicrun.Codec(backend="cpu")
    for path in sorted(GOLDEN.glob("*/*.webp")):
        name, decoder = path.stem.split(".")
        data = path.with_name(f"{name}.nic").read_bytes()
        add(f"golden-{path.parent.name}-{path.stem}", data, Image.open(path), decoder=decoder)
    old = release.FOLDER / "metadata.nic"
    add("released", old.read_bytes(), Image.open(old.with_suffix(".webp")))

    for mode in ("L", "LA", "RGB", "RGBA"):
        for size in (1, 1), (70, 2300):
            pixels = photo(*size)
            image = Image.fromarray(np.dstack([pixels, pixels[..., 1]])).convert(mode)
            for kind in "lossy", "lossless":
                data = codec.encode(image, lossless=kind == "lossless")
                add(f"{mode}-{size[1]}-{kind}", data, codec.decode(data), kind == "lossless")

    data = codec.encode(photo()[..., [1, 1, 1]], 20)
    add("neutral", data, codec.decode(data))
    data = codec.encode(photo(256, 320), 70, lossless=False)
    add("photo", data, codec.decode(data))
    Image.fromarray(photo(256, 320)).save(OUT / "photo.png")
    with warnings.catch_warnings(action="ignore"):
        add("prefix", data[:-2000], codec.decode(data[:-2000], partial=True), partial=True)
    large = Image.fromarray(photo(300, 400)).resize((4000, 3000))
    (OUT / "large.nic").write_bytes(codec.encode(large, lossless=False))
    (OUT / "small.rgba").write_bytes(large.resize((8, 6), Image.BOX).convert("RGBA").tobytes())
    (OUT / "huge.nic").write_bytes(codec.encode(Image.new("RGB", (6000, 4500)), lossless=True))
    (OUT / "exact.nic").write_bytes(codec.encode(photo(256, 320), lossless=True))
    albums(codec)
    for path in (ROOT / "tests/data/layers").glob("*.nic"):
        add(path.stem, path.read_bytes(), Image.open(path.with_suffix(".webp")))

    tagged = Image.fromarray(photo(128, 128))
    tagged.info["icc_profile"] = profile = with_swapped_colours()
    data = codec.encode(tagged, lossless=True)
    add("profile", data, codec.decode(data), exact=True)
    (OUT / "profile.icc").write_bytes(profile)
    shown = ImageCms.profileToProfile(tagged, io.BytesIO(profile), io.BytesIO(images.SRGB))
    (OUT / "profile-shown.rgba").write_bytes(shown.convert("RGBA").tobytes())

    flags = ["--checkpoint", release.FOLDER / "run", "-o", OUT / "own", "--pack", OUT / "own.nicm"]
    assert not nicexport._cli.main(list(map(str, flags)))
    own = nicrun.Codec(OUT / "own", "cpu")
    data = own.encode(photo(100, 150))
    add("own", data, own.decode(data), model="own.nicm")
    (OUT / "cases.json").write_text(json.dumps(CASES))


main()
