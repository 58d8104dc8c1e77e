"""The plugin behaves as Pillow's own do, and metadata is kept only on request."""

import copy
import io
import pickle
import warnings

import numpy as np
import pytest
from PIL import Image, ImageFile, ImageOps, PngImagePlugin

import nicrun
import nicrun.pillow
from support import files
from support.images import SRGB, saved
from support.pictures import gap, photo

GPS = 0x8825


def located(more=None, **options):
    exif = Image.Exif()
    exif.update({0x8769: more} if more else {})
    exif[GPS], exif[271], exif[274] = {1: "N", 2: (48.0, 51.0, 0.0)}, "Maker", 6
    return Image.open(saved(Image.fromarray(photo(24, 40)), "JPEG", exif=exif, **options))


def turned(image):
    return image.transpose(Image.Transpose.ROTATE_270)


@pytest.mark.parametrize("keep", [False, True])
def test_a_saved_picture_is_upright_and_is_never_turned_twice(keep):
    upright, sides = np.asarray(turned(located())), {0xA002: 40, 0xA003: 24}
    for image, options in (
        (located(), {}),
        (located(), {"exif": b""}),
        (turned(located()), {}),
        (ImageOps.exif_transpose(located()), {}),
        (located().copy(), {"exif": located().getexif()}),
        (located(sides).convert("RGB"), {}),
        (turned(located(sides)), {"exif": located(sides).getexif()}),
    ):
        options |= {"lossless": True, "quality": 80, "keep_metadata": keep}
        back = Image.open(saved(image, "NIC", **options))
        assert gap(np.asarray(back), upright) == 0
        assert back.getexif().get(274, 1) == 1


def test_a_resized_copy_is_still_in_adobe_rgb():
    image = located({0xA005: {1: "R03"}})
    profiles = [Image.open(saved(x, "NIC")).info["icc_profile"] for x in (image, image.reduce(2))]
    assert profiles[0] == profiles[1]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_an_opened_image_can_be_copied_and_pickled(duplicate):
    first, second = (Image.fromarray(x) for x in (photo(), photo()[::-1]))
    image = Image.open(saved(first, "NIC", save_all=True, append_images=[second], lossless=True))
    twin = duplicate(image)
    assert twin.tobytes() == twin.copy().tobytes() == first.tobytes() == image.tobytes()
    twin.seek(1)
    assert twin.tobytes() == second.tobytes()


def test_given_exif_takes_the_place_of_the_originals_location():
    cleaned = Image.Exif()
    cleaned[271] = "Other"
    for given in (cleaned, cleaned.tobytes(), b"", None):
        with pytest.warns(nicrun.Notice, match="XMP holds a location"):
            file = saved(located(xmp=b"<exif:GPSLatitude/>"), "NIC", exif=given, keep_metadata=True)
        with Image.open(file) as back:
            assert dict(back.getexif()) == ({271: "Other"} if given else {})
            assert "xmp" not in back.info


def test_nothing_is_kept_unless_it_is_asked_for():
    image = located(xmp=b"<x/>", comment=b"at home", dpi=(300, 300))
    assert files.parts(saved(image, "NIC").read()).metadata == {}
    assert files.parts(nicrun.encode(image)).metadata == {}


def test_the_options_are_honoured():
    options = {"xmp": b"<x/>", "dpi": (300, 72.5), "icc_profile": SRGB}
    with Image.open(saved(Image.fromarray(photo()), "NIC", **options)) as back:
        assert back.info == options
    with pytest.raises(OSError, match="dpi must be"):
        saved(Image.fromarray(photo()), "NIC", dpi=300)


@pytest.mark.parametrize("step", [1, 7, 4096])
def test_a_parser_gives_the_picture(step):
    data, parser = nicrun.encode(photo(24, 40)), ImageFile.Parser()
    for at in range(0, len(data), step):
        parser.feed(data[at : at + step])
    assert gap(np.asarray(parser.close()), nicrun.decode(data)) == 0


def test_verify_raises_for_a_file_that_is_cut_or_damaged():
    data = nicrun.encode(photo())
    Image.open(io.BytesIO(data)).verify()
    for wrong in (data[: len(data) // 2], data[:99] + b"x" + data[100:]):
        with pytest.raises(OSError, match=r"cut short|damaged"):
            Image.open(io.BytesIO(wrong)).verify()


def test_notices_can_be_filtered():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", category=nicrun.Notice)
        assert nicrun.decode(nicrun.encode(photo())[:-50], partial=True).shape == (96, 128, 3)


def test_resolution_and_text_come_back(nicrun_cli, tmp_path):
    texts, chunks = (
        {"Title": "Größe ☃", "Empty": "", "Note": "two\nlines"},
        PngImagePlugin.PngInfo(),
    )
    for key, text in (texts | {"Raw profile type exif": "00"}).items():
        chunks.add_text(key, text, zip=key == "Note")
    Image.fromarray(photo()).save(tmp_path / "a.png", dpi=(300, 150), pnginfo=chunks)
    nicrun_cli("encode", tmp_path / "a.png", "--keep-metadata")
    nicrun_cli("decode", tmp_path / "a.nic", "-o", tmp_path / "b.png")
    for name in ("b.png", "a.nic"):
        with Image.open(tmp_path / name) as back:
            assert back.text == texts
            assert back.info["dpi"] == pytest.approx((300, 150), abs=0.02)
