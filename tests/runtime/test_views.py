"""Thumbnails and regions."""

import io

import numpy as np
import pytest
from PIL import Image

import nicexport
import nicrun.pillow
from nicexport._bundle.pack import pack
from nicrun import NicError
from nicrun._format.bundle import SHIPPED, Bundle
from nicrun._reports.metrics import psnr
from nicrun._system import timeline
from support import files, models, patterns
from support.images import deep_photo
from support.pictures import gap, photo

WIDE = photo(150, 2300)
LAYERED = WIDE.copy()
LAYERED[:64, 700:900] = patterns.fine_pattern(0, 64, 200)
KINDS = {
    "lossy": (WIDE, False),
    "gray": (WIDE[..., 1], False),
    "alpha": (np.dstack([WIDE, WIDE[::-1, :, 0] | 128]), False),
    "layered": (LAYERED, None),
    "lossless": (WIDE, True),
    "deep": (deep_photo(150, 2300), False),
    "deep and lossless": (deep_photo(150, 2300), True),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_region_is_that_part_of_the_picture_at_any_scale(codec, kind):
    pixels, lossless = KINDS[kind]
    data, deep = codec.encode(pixels, lossless=lossless), "deep" in kind
    for scale in 1, 2, 4, 16:
        whole = codec.decode(data, scale=scale, deep=deep)
        assert whole.shape[:2] == (-(-150 // scale), -(-2300 // scale))
        for left, top in (750 // scale, 3), (2040 // scale, 0), (whole.shape[1] - 30 // scale, 1):
            width, height = 30 // scale, whole.shape[0] - top
            part = codec.decode(data, scale=scale, region=(left, top, width, height), deep=deep)
            assert gap(part, whole[top:, left : left + width]) <= (257 if deep else 1) * (
                not lossless
            )


@pytest.mark.parametrize("scale", [2, 4, 8, 16])
@pytest.mark.parametrize("name", SHIPPED)
def test_a_thumbnail_looks_like_the_picture(name, scale):
    codec = nicrun.Codec(SHIPPED[name], "cpu")
    data = codec.encode(WIDE)
    expected = np.asarray(Image.fromarray(codec.decode(data)).reduce(scale))
    is_sketched = scale > 2 and "nano" not in name
    assert psnr(expected, codec.decode(data, scale=scale)) > (30 if is_sketched else 55)


def test_only_the_stages_and_the_tiles_that_are_needed_are_read():
    codec = nicrun.Codec(SHIPPED["asymllic-micro"], "cpu")
    data = codec.encode(WIDE)

    def runs(**view):
        with timeline.recording() as steps:
            codec.decode(data, **view)
        return sum(step == timeline.ENTROPY for step, _ in steps)

    assert [runs(scale=scale) for scale in (16, 8, 4)] == [6, 12, 18]
    assert 3 * runs(region=(100, 0, 50, 50)) <= runs() + 2


def test_hidden_colour_stays_out_of_a_thumbnail(codec):
    pixels = np.tile(np.uint8([[[255, 0, 0, 255], [0, 255, 0, 0]]]), (4, 2, 1))
    assert codec.decode(codec.encode(pixels, lossless=True), scale=4).tolist() == [
        [[255, 0, 0, 128]]
    ]


@pytest.mark.parametrize(
    "view", [{"scale": 3}, {"region": (0, 0, 0, 0)}, {"region": (1, 2)}, {"region": (-1, 0, 5, 5)},
             {"region": (120, 0, 9, 9)}, {"region": (0, 0, 65, 9), "scale": 2}],
)  # fmt: skip
def test_a_view_that_the_picture_lacks_is_refused(codec, view):
    with pytest.raises(NicError, match=r"the (scale|region) must"):
        codec.decode(codec.encode(photo()), **view)


def test_the_command_and_pillows_draft(nicrun_cli, codec, tmp_path):
    (path := tmp_path / "a.nic").write_bytes(data := codec.encode(WIDE))
    assert nicrun_cli("decode", path, "--scale", 4, "--region", "30x20+5+6").status == 0
    assert (
        gap(np.asarray(Image.open(tmp_path / "a.png")), codec.decode(data, scale=4)[6:26, 5:35])
        <= 1
    )
    image = Image.open(io.BytesIO(data))
    assert image.draft(None, (250, 10)) == ("RGB", (0, 0, 287.5, 18.75))
    assert gap(np.asarray(image), codec.decode(data, scale=8)) == 0
    (image := Image.open(path)).thumbnail((100, 100))
    assert image.size == (100, 7)


@pytest.mark.parametrize("name", ["asymllic-micro", "asymllic-mini"])
def test_an_export_and_its_pack_have_sketches(tmp_path, name):
    model = models.tiny(name)
    model._begin(models.as_tensor(photo(256, 256), 64))
    nicexport.export(model, tmp_path / "b", random_weights=True, samples=[photo(64, 64)])
    (tmp_path / "b.nicm").write_bytes(pack(Bundle(tmp_path / "b"))[0])
    for path in tmp_path / "b", tmp_path / "b.nicm":
        codec = nicrun.Codec(path, "cpu")
        assert codec._model.bundle.manifest.sketches == ["sketch_4", "sketch_8", "sketch_16"]
        data = codec.encode(photo(128, 192))
        expected = np.asarray(Image.fromarray(codec.decode(data)).reduce(8))
        assert psnr(expected, codec.decode(data, scale=8)) > 30
    if name == "asymllic-mini":  # Its priors are exact, so its files have no guard.
        assert files.parts(data).header.epsilon_code == 0
