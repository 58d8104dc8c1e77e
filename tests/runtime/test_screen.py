"""Screen layers: a model's own mode, and the rescue of fine patterns for a model that has none."""

import warnings

import numpy as np
import pytest
from PIL import Image

import nicrun
from nicrun import NicError
from nicrun._codec.request import TUNES
from nicrun._format.bundle import SHIPPED
from nicrun._reports import peers, ssimulacra2
from nicrun._reports.metrics import psnr
from support import files, patterns
from support.pictures import ROOT, gap, noise, photo, shared

MICRO = SHIPPED["asymllic-micro"]


@pytest.fixture(scope="module")
def plain():
    return nicrun.Codec(MICRO, "cpu")


@pytest.fixture(scope="module")
def screen(tmp_path_factory):
    """The same model, with a screen mode."""
    folder = files.edited_bundle(MICRO, tmp_path_factory.mktemp("screen"), screen=True)
    return nicrun.Codec(folder, "cpu")


def error(a, b):
    return np.mean((a.astype(float) - b) ** 2)


@pytest.mark.parametrize("seed", range(12))
def test_a_fine_pattern_gets_no_worse_with_the_quality_or_the_decoder(codec, seed):
    whole, place = patterns.within_a_photo(patterns.fine_pattern(seed), 32 + seed, 48 + 3 * seed)
    made = [codec.encode(whole, quality) for quality in (0, 20, 40, 60, 80, 100)]
    fast, best = (
        np.array([error(one.decode(data)[place], whole[place]) for data in made])
        for one in (codec, nicrun.Codec(backend="cpu", decoder="best"))
    )
    slack = 1  # A mean square of one level is not seen.
    assert (np.diff(fast) <= slack).all(), fast
    assert (np.diff(best) <= slack).all(), best
    assert (best <= 1.05 * fast + slack).all(), (best, fast)


@pytest.mark.parametrize("seed", range(4))
def test_windows_and_their_ground_get_no_worse_with_the_quality(codec, seed):
    pixels, inside = patterns.desktop(seed)
    made = [codec.encode(pixels, quality, lossless=False) for quality in range(0, 101, 10)]
    for part in inside, ~inside:
        errors = [error(codec.decode(data)[part], pixels[part]) for data in made]
        assert (np.diff(errors) <= 1).all(), errors
    assert made == sorted(made, key=len)


@pytest.mark.parametrize("tune", TUNES)
@pytest.mark.parametrize("seed", range(4))
def test_a_gradient_is_clean_right_up_to_a_window(codec, seed, tune):
    pixels, inside = patterns.desktop(seed)
    decoded = codec.decode(codec.encode(pixels, lossless=False, tune=tune))
    assert gap(decoded[~inside], pixels[~inside]) <= 6


@pytest.mark.parametrize(("step", "quality"), [(2, 40), (4, 0), (10, 0)])
def test_flat_colour_does_not_take_on_its_neighbours(codec, step, quality):
    pixels = patterns.panels(step)
    decoded = codec.decode(codec.encode(pixels, quality, lossless=False))
    assert np.array_equal(decoded[40:, 5:], pixels[40:, 5:])


def test_stars_on_a_gradient_do_not_ring(codec):
    pixels = patterns.stars(dawn=1)
    sky = pixels.max(axis=2) < 55
    assert gap(codec.decode(codec.encode(pixels))[sky], pixels[sky]) <= 10


def test_a_photo_of_bold_colours_is_not_posterised_to_save_bytes(codec):
    pixels = np.asarray(Image.open(shared("images/train/unsplash/009.webp")))[:576, :768]
    assert ssimulacra2.score(pixels, codec.decode(codec.encode(pixels))) >= 75


def test_a_photo_stays_a_file_of_version_2(plain, screen):
    assert screen.encode(photo(128, 192)) == plain.encode(photo(128, 192))
    assert plain.encode(photo(128, 192))[4] == 2


def test_without_lossless_a_released_model_writes_what_deployed_decoders_read(plain):
    whole, _ = patterns.within_a_photo(patterns.fine_pattern(0))
    assert [plain.encode(whole, lossless=choice)[4] for choice in (None, False)] == [3, 2]


def test_text_beside_a_photo_is_smaller_and_sharper(plain, screen):
    whole, place = patterns.within_a_photo(patterns.page())
    alone, layered = (one.encode(whole, lossless=False) for one in (plain, screen))
    assert len(layered) < 0.9 * len(alone)
    errors = [error(plain.decode(data)[place], whole[place]) for data in (alone, layered)]
    assert errors[1] < errors[0] / 2


def test_stars_are_as_good_as_in_an_avif_of_their_size(screen):
    pixels, avif = patterns.stars(), peers.AVIF.tuned("psnr")
    theirs = avif.encode(pixels, 40)
    ours = screen.encode(pixels, lossless=False)
    assert len(ours) <= len(theirs)
    assert psnr(pixels, screen.decode(ours)) > psnr(pixels, avif.decode(theirs)) - 2


def test_a_layer_puts_no_blocks_in_a_gradient(plain, screen):
    pixels = patterns.stars(dawn=1)
    alone, layered = (
        ssimulacra2.score(pixels, plain.decode(one.encode(pixels))) for one in (plain, screen)
    )
    assert layered > alone - 2


def test_text_at_quality_100_is_within_a_few_levels(screen):
    pixels = patterns.page()
    assert gap(screen.decode(screen.encode(pixels, 100, lossless=False)), pixels) <= 8


@pytest.mark.parametrize(
    "visible",
    [np.full((128, 128, 3), 255), patterns.page(128, 128), patterns.desktop(0, 128, 128)[0]],
    ids=["flat", "text", "desktop"],
)
def test_hidden_colour_changes_no_layer(screen, visible):
    shows = np.hypot(*np.ogrid[-64:64, -64:64])[..., None] < 40
    hidden = 0, 255, noise(128, 128)
    pictures = (np.dstack([np.where(shows, visible, under), 255 * shows]) for under in hidden)
    assert len({screen.encode(p.astype(np.uint8), lossless=False) for p in pictures}) == 1


def test_deep_samples_get_no_layer_as_its_colours_have_8_bits(screen):
    page = patterns.page()
    for pixels, is_layered in (page, True), (page.astype(np.uint16) * 250 + 99, False):
        assert files.parts(screen.encode(pixels, lossless=False)).header.layered == is_layered


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("size", [(17, 33), (70, 2300)])
def test_any_mode_and_size(screen, mode, size):
    pixels = patterns.page(*size)
    alpha = 128 + photo(*size)[..., 0] // 2
    image = Image.fromarray(np.dstack([pixels, alpha])).convert(mode)
    data = screen.encode(image, 90, lossless=False)
    decoded, expected = screen.decode(data), np.asarray(image)
    assert files.parts(data).header.layered
    assert error(decoded, expected) < 20
    if "A" in mode:
        assert np.array_equal(decoded[..., -1], expected[..., -1])


def test_a_limit_on_the_size_and_an_effort_hold(screen):
    whole, place = patterns.within_a_photo(patterns.page())
    data = screen.encode(whole, lossless=False)
    assert len(screen.encode(whole, max_bytes=len(data) - 300)) <= len(data) - 300
    refined = screen.encode(whole, lossless=False, effort=2)
    errors = [error(screen.decode(x)[place], whole[place]) for x in (data, refined)]
    assert errors[1] < 1.2 * errors[0] + 1


def test_a_prefix_shows_the_networks_picture(screen):
    whole, _ = patterns.within_a_photo(patterns.page())
    data = screen.encode(whole, lossless=False)
    with warnings.catch_warnings(action="ignore"):
        early = screen.decode(data[:-20], partial=True)
    assert np.mean(early[-40:] == screen.decode(data)[-40:]) > 0.7
    assert gap(early, screen.decode(data)) > 50


def test_a_damaged_layer_is_refused(screen):
    data = screen.encode(patterns.page(), lossless=False)
    for at in range(len(data) - 100, len(data) - 4, 7):
        with pytest.raises(NicError, match="damaged"):
            screen.decode(files.resealed(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]))


@pytest.mark.parametrize(("name", "levels"), [("layered", 1), ("clear", 1), ("bare", 0)])
def test_stored_layers_have_their_pixels(codec, name, levels):
    path = ROOT / f"tests/data/layers/{name}.nic"
    expected = np.asarray(Image.open(path.with_suffix(".webp")))
    assert gap(codec.decode(path.read_bytes()), expected) <= levels
