"""nicenc, after `make native`. Its files are decoded by Python."""

import io
from functools import partial

import numpy as np
import pytest
from PIL import Image, ImageOps, PngImagePlugin

import nicrun
from support import files, images, release
from support.native import run
from support.pictures import gap, photo

pytestmark = pytest.mark.native
nicenc = partial(run, "nicenc")


def png(image, **options):
    return images.saved(image, "PNG", **options).read()


def encoded(data, *flags):
    result = nicenc(*flags, "-", "-", data=data)
    assert result.returncode == 0, result.stderr
    return result.stdout


def with_chunk(name, content):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(name, content)
    return png(Image.fromarray(photo(8, 8)), pnginfo=chunks)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_it_makes_the_file_that_python_does(codec, mode):
    pixels = photo(20, 1100)
    image = Image.fromarray(np.dstack([pixels, pixels[..., 1] // 100 * 127])).convert(mode)
    ours = encoded(png(image), "--quality=40", "--no-lossless")
    theirs = codec.encode(image, 40, lossless=False)
    assert abs(len(ours) - len(theirs)) <= len(theirs) / 50
    assert np.abs(codec.decode(ours).astype(int) - codec.decode(theirs)).mean() < 0.2
    assert gap(codec.decode(encoded(png(image), "--lossless")), np.asarray(image)) == 0


def test_a_size_is_met_and_the_defaults_are_pythons(codec):
    source = png(Image.fromarray(photo(128, 128)))
    assert 0.97 * 1500 <= len(encoded(source, "--max-bytes", "1500")) <= 1500
    for flags, options in ([], {}), (["--tune", "psnr"], {"tune": "psnr"}):
        assert files.header_of(encoded(source, *flags)) == files.header_of(
            codec.encode(photo(128, 128), **options)
        )
    assert files.parts(encoded(png(Image.new("RGB", (99, 99), "red")))).header.model_id is None


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_upright(codec, orientation):
    exif = Image.Exif()
    exif[0x112] = orientation
    source = png(Image.fromarray(photo(5, 9)), exif=exif)
    expected = ImageOps.exif_transpose(Image.open(io.BytesIO(source)))
    assert np.array_equal(codec.decode(encoded(source, "--lossless")), expected)


def test_palettes_few_bits_colour_keys_and_a_profile_are_read(codec):
    image = Image.fromarray(photo(9, 13))
    for source, mode in (
        (png(image.quantize(4), bits=2, transparency=1), "RGBA"),
        (png(image.convert("1")), "L"),
        (png(image, transparency=image.getpixel((0, 0))), "RGBA"),
    ):
        expected = Image.open(io.BytesIO(source)).convert(mode)
        assert np.array_equal(codec.decode(encoded(source, "--lossless")), expected)
    assert files.parts(encoded(png(image, icc_profile=images.SRGB))).metadata == {
        "icc": images.SRGB
    }


PLAIN, DEEP = (png(Image.fromarray(x)) for x in (photo(40, 40), np.uint16([[1, 999]])))


@pytest.mark.parametrize(
    ("data", "flags", "cause"),
    [
        (b"\xff\xd8\xff" * 9, [], "not a PNG"),
        (PLAIN[:-99], [], "cut short"),
        (PLAIN[:99] + bytes(9) + PLAIN[108:], [], "damaged"),
        (PLAIN, ["--max-pixels", "99"], "--max-pixels"),
        (PLAIN, ["--max-bytes", "20"], "too few"),
        (PLAIN, ["--quality", "nan"], "0 to 100"),
        (PLAIN, ["--quality", "5", "--lossless"], "only one"),
        (DEEP, [], "16 bits"),
        (with_chunk(b"gAMA", (100000).to_bytes(4, "big")), [], "neither sRGB"),
        (with_chunk(b"cICP", bytes([9, 16, 0, 1])), [], "neither sRGB"),
        (
            png(Image.new("L", (2, 2)), save_all=True, append_images=[Image.new("L", (2, 2), 9)]),
            [],
            "animation",
        ),
    ],
    ids=range(11),
)
def test_bad_input_gives_one_line_and_no_output(tmp_path, data, flags, cause):
    result = nicenc(*flags, "-", tmp_path / "a.nic", data=data)
    (line,) = result.stderr.decode().splitlines()
    assert result.returncode in (1, 2) and cause in line
    assert not list(tmp_path.iterdir())


def test_a_pack_of_version_1_still_decodes_and_says_that_it_cannot_encode(tmp_path):
    stored = release.trained_with_the_second(tmp_path)
    model = "--model", stored / "mine.nicm"
    shown = Image.open(io.BytesIO(run("nicdec", *model, stored / "mine.nic", "-").stdout))
    assert (
        gap(np.asarray(shown), nicrun.Codec(model[1]).decode((stored / "mine.nic").read_bytes()))
        <= 1
    )
    assert b"only decodes" in nicenc(*model, "-", "-", data=PLAIN).stderr
