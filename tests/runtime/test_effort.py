import sys

import numpy as np
import pytest
from PIL import Image

import nicexport
import nicrun
from nicexport._graphs import backward
from nicrun import NicError
from nicrun._format.bundle import TUNED
from nicrun._reports import ssimulacra2
from nicrun._reports.metrics import psnr
from support import files, models
from support.pictures import photo


@pytest.fixture
def for_psnr():
    return TUNED["psnr"]


@pytest.mark.parametrize("size", [(100, 120), (130, 250)], ids=["whole", "tiled"])
def test_the_file_is_smaller_and_no_worse(for_psnr, tmp_path, size):
    codec, pixels = (
        nicrun.Codec(files.edited_bundle(for_psnr, tmp_path / "b", tile=128)),
        photo(*size),
    )
    plain, refined = (codec.encode(pixels, effort=effort) for effort in (1, 3))
    assert len(refined) < 0.98 * len(plain)
    assert psnr(pixels, codec.decode(refined)) > psnr(pixels, codec.decode(plain)) - 0.02


def test_within_a_size_a_perceptual_model_gives_a_better_picture(codec):
    pixels = photo(128, 128)
    plain, refined = (codec.encode(pixels, max_bytes=1500, effort=effort) for effort in (1, 3))
    assert len(refined) <= 1500
    assert (
        ssimulacra2.score(pixels, codec.decode(refined))
        > ssimulacra2.score(pixels, codec.decode(plain)) + 1
    )


@pytest.mark.parametrize(
    "pixels",
    [photo(1, 1), np.zeros((64, 70), np.uint8), np.dstack([photo(9, 9), photo(9, 9)[..., 0]])],
)
def test_any_picture_takes_it_and_the_same_file_comes_each_time(for_psnr, pixels):
    codec = nicrun.Codec(for_psnr)
    data = codec.encode(pixels, effort=2)
    assert len(data) <= len(codec.encode(pixels)) and data == codec.encode(pixels, effort=2)
    assert codec.decode(data).shape == pixels.shape


def test_the_command_shows_progress(for_psnr, nicrun_cli, tmp_path, monkeypatch):
    Image.fromarray(photo(64, 64)).save(tmp_path / "a.png")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    status, _, err = nicrun_cli("encode", tmp_path / "a.png", "--bundle", for_psnr, "--effort", 2)
    assert status == 0 and "10/20" in err


def test_what_cannot_be_refined_is_refused(exported):
    with pytest.raises(NicError, match="no gradient graph"):
        nicrun.Codec(exported("wavefront")[1]).encode(photo(), effort=2)
    for effort in 0, 6, 2.5, True, None:
        with pytest.raises(NicError, match="effort must be a whole number from 1 to 5"):
            nicrun.encode(photo(), effort=effort)


def test_a_wrong_gradient_is_caught_at_the_export(tmp_path, monkeypatch):
    monkeypatch.setitem(backward._RULES, "Abs", backward._RULES["Identity"])
    with pytest.raises(NicError, match="gradient graph disagrees"):
        nicexport.export(models.small("asymllic-micro"), tmp_path / "b", random_weights=True)
