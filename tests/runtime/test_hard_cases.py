import pytest

from nicrun._codec.request import TUNES
from nicrun._reports import ssimulacra2
from support import hard_cases
from support.pictures import photo


@pytest.mark.parametrize("tune", TUNES)
@pytest.mark.parametrize("colour", [*hard_cases.EXACT, *hard_cases.COLOURS[1::2]])
def test_flat_colour_is_exact_across_tiles(codec, colour, tune):
    assert hard_cases.flat_error(codec, colour, photo(256, 384), tune=tune) == 0


@pytest.mark.parametrize(("tune", "decibels"), [("perceptual", 36), ("psnr", 40)])
def test_saturated_text_on_a_photo_stays_sharp(codec, tune, decibels):
    assert hard_cases.text_psnr(codec, photo(256, 384), tune=tune) > decibels


@pytest.mark.parametrize("tune", TUNES)
def test_errors_do_not_add_up_over_many_saves(codec, tune):
    errors = hard_cases.errors_of_saves(codec, photo(256, 384), 90, tune=tune)
    assert max(errors) < 1.5 * errors[0]


def test_the_default_quality_looks_good(codec):
    pixels = photo(256, 384)
    assert ssimulacra2.score(pixels, hard_cases.round_trip(codec, pixels)) >= 75


def test_quality_100_is_visually_lossless(codec):
    pixels = photo(256, 384)
    assert ssimulacra2.score(pixels, hard_cases.round_trip(codec, pixels, 100)) >= 90
