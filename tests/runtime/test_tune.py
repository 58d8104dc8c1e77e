import io
import json

import pytest
from PIL import Image

import nicrun
import nicrun.pillow
from nicrun import NicError
from nicrun._format.bundle import SHIPPED, TUNED
from nicrun._reports import ssimulacra2
from nicrun._reports.metrics import psnr
from support.pictures import gap, photo


def test_each_tune_wins_by_its_own_metric_and_a_decoder_needs_no_flag():
    pixels = photo(256, 384)
    by_eye, by_psnr = (
        nicrun.decode(nicrun.encode(pixels, bpp=1, tune=tune)) for tune in ("perceptual", "psnr")
    )
    assert ssimulacra2.score(pixels, by_eye) > ssimulacra2.score(pixels, by_psnr) + 2
    assert psnr(pixels, by_psnr) > psnr(pixels, by_eye) + 0.3


def test_every_way_in_takes_it(nicrun_cli, tmp_path):
    image, file = Image.fromarray(photo()), io.BytesIO()
    assert nicrun.encode(image) == nicrun.encode(image, tune="perceptual")
    image.save(tmp_path / "a.png")
    image.save(file, "NIC", tune="psnr")
    assert nicrun_cli("encode", tmp_path / "a.png", "--tune", "psnr").status == 0
    assert (tmp_path / "a.nic").read_bytes() == file.getvalue() == nicrun.encode(image, tune="psnr")
    assert json.loads(nicrun_cli("info", tmp_path / "a.nic", "--json").out)["tune"] == "psnr"


def test_a_named_bundle_keeps_its_own_tune():
    codec = nicrun.Codec(TUNED["psnr"])
    assert codec.encode(photo()) == codec.encode(photo(), tune="psnr")
    with pytest.raises(NicError, match="is tuned for psnr"):
        codec.encode(photo(), tune="perceptual")
    with pytest.raises(NicError, match="has no tunes"):
        nicrun.Codec(SHIPPED["asymllic-nano"]).encode(photo(), tune="psnr")
    for tune in "PSNR", "", 1, ["psnr"]:
        with pytest.raises(NicError, match="tune must be perceptual or psnr"):
            nicrun.encode(photo(), tune=tune)


def test_each_shipped_model_reads_the_others_files_and_takes_the_first_ones_lambdas():
    codecs = [*map(nicrun.Codec, SHIPPED.values())]
    assert len(codecs) == 5
    for writer in codecs:
        for lmbda in 0.0012, 0.2:
            data = writer.encode(photo(), lmbda=lmbda)
            assert all(gap(reader.decode(data), writer.decode(data)) == 0 for reader in codecs)
