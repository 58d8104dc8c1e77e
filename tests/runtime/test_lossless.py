import numpy as np
import pytest
from PIL import Image, ImageDraw

import nicrun
from nicrun import NicError, Notice
from nicrun._format.bundle import SHIPPED
from nicrun._images import webp
from nicrun._reports.metrics import psnr
from support import files
from support.images import saved
from support.pictures import gap, noise, photo


def red_text():
    image = Image.new("RGB", (320, 200), "white")
    for line in range(12):
        ImageDraw.Draw(image).text(
            (5, 16 * line), "The quick brown fox jumps over it", "red", font_size=14
        )
    return np.asarray(image)


def pixel_art():
    random = np.random.default_rng(0)
    return (
        random.integers(256, size=(6, 3), dtype=np.uint8)[random.integers(6, size=(32, 32))]
        .repeat(3, 0)
        .repeat(3, 1)
    )


def is_lossless(data):
    return files.parts(data).header.model_id is None


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(1, 1), (31, 50), (3, 4100), (2050, 2)])
def test_every_pixel_comes_back(codec, channels, size):
    pixels = np.dstack([noise(*size), noise(*size)[..., 0] // 128 * 200])[..., 4 - channels :]
    assert gap(np.atleast_3d(codec.decode(codec.encode(pixels, lossless=True))), pixels) == 0


@pytest.mark.parametrize(
    "pixels",
    [red_text(), pixel_art(), np.kron([[0, 255]], np.ones((200, 200))).astype(np.uint8)],
    ids=range(3),
)
@pytest.mark.parametrize("rate", [{"quality": 100}, {}, {"max_bytes": 5000}])
def test_with_no_screen_mode_graphics_are_exact_and_no_larger_than_lossless_webp(pixels, rate):
    codec = nicrun.Codec(SHIPPED["asymllic-micro"])
    data = codec.encode(pixels, **rate)
    assert gap(codec.decode(data), pixels) == 0
    assert len(data) <= len(saved(Image.fromarray(pixels), "WEBP", lossless=True).read())
    assert not is_lossless(codec.encode(pixels, 100, lossless=False))


@pytest.mark.parametrize("rate", [{"quality": 100}, {}, {"max_bytes": 5000}])
def test_pixel_art_is_exact_and_text_is_exact_or_smaller(codec, rate):
    assert gap(codec.decode(codec.encode(pixel_art(), **rate)), pixel_art()) == 0
    data, exact = codec.encode(red_text(), **rate), codec.encode(red_text(), lossless=True)
    assert data == exact or len(data) < len(exact)
    assert psnr(red_text(), codec.decode(data)) > 40


@pytest.mark.parametrize("quality", [50, 100])
def test_a_photo_is_spared_the_attempt(codec, monkeypatch, quality):
    tried, encode = [], webp.encode
    monkeypatch.setattr(
        webp, "encode", lambda rgba, *a: tried.append(len(rgba)) or encode(rgba, *a)
    )
    assert not is_lossless(codec.encode(photo(400, 500), quality))
    assert 0 < sum(tried) < 400 * 500 / 8


def test_the_commands_say_so_and_measure_the_model(nicrun_cli, tmp_path):
    Image.fromarray(np.tile(noise(20, 20), (9, 9, 1))).save(tmp_path / "a.png")
    assert "lossless" in nicrun_cli("encode", tmp_path / "a.png").err
    assert "lossless                yes" in nicrun_cli("info", tmp_path / "a.nic").out
    assert "lossless" not in nicrun_cli("encode", tmp_path / "a.png", "-f", "--no-lossless").err
    assert nicrun_cli("encode", tmp_path / "a.png", "--lossless", "-q", 5).status == 2
    assert (
        "too few"
        in nicrun_cli("encode", tmp_path / "a.png", "-f", "--lossless", "--max-bytes", 50).err
    )


def test_a_users_own_model_is_always_used_and_any_bundle_decodes_lossless(exported, codec):
    own = nicrun.Codec(exported("wavefront")[1])
    assert not is_lossless(own.encode(pixel_art()))
    for data in (codec.encode(pixel_art()), codec.encode(photo())):
        assert gap(own.decode(data), codec.decode(data)) == 0


def test_a_prefix_has_the_tiles_that_arrived(codec):
    pixels = noise(4, 4200)
    data = codec.encode(pixels, lossless=True)
    with pytest.warns(Notice, match="1 of 3 tiles"):
        back = codec.decode(data[: len(data) * 2 // 3], partial=True)
    assert gap(back[:, :2048], pixels[:, :2048]) == 0 and (back[:, 2048:] == 128).all()
    with pytest.raises(NicError, match="too little"):
        codec.decode(data[:100], partial=True)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.filterwarnings("ignore:the file is cut short")
def test_a_partial_decode_checks_its_alpha_and_its_lossless_tiles(codec, exact):
    pixels = np.dstack([photo(24, 40), noise(24, 40)[..., 0] | 1])
    data = codec.encode(pixels, lossless=exact)
    assert gap(codec.decode(data[:-2], partial=True), codec.decode(data)) == 0
    for at in range(len(data) - 400, len(data) - 4, 9):
        with pytest.raises(NicError, match="damaged"):
            codec.decode(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 : -2], partial=True)


def test_hidden_colour_neither_shows_nor_costs(codec):
    alpha = (np.hypot(*np.ogrid[-64:64, -64:64]) < 40).astype(np.uint8) * 255
    under = (0, 255, noise(128, 128))
    for visible in (255, photo(128, 128)):
        pictures = [
            np.dstack(
                [np.where(alpha[..., None], visible, np.broadcast_to(u, (128, 128, 3))), alpha]
            ).astype(np.uint8)
            for u in under
        ]
        for choice in (None, False):
            assert len({codec.encode(pixels, lossless=choice) for pixels in pictures}) == 1
    white = np.dstack([alpha] * 4)
    assert codec.decode(codec.encode(white, lossless=False))[alpha > 0].min() >= 250


def test_metadata_of_an_unknown_kind_is_passed_over(codec):
    data = files.with_header(codec.encode(photo(8, 8), lossless=True), metadata={0x63: b"x"})
    assert files.parts(data).metadata == {}
