import numpy as np
import pytest
from PIL import Image

import nicrun
from nicrun import NicError
from nicrun._cli.verify import GOLDEN
from nicrun._format.bundle import DEFAULT, Bundle
from nicrun._reports import machine
from support.backends import Nudged
from support.pictures import gap


@pytest.mark.parametrize("coder", ["plain", ""])
def test_golden_files_pin_the_format(coder, monkeypatch):
    monkeypatch.setenv("NIC_CODER", coder)
    answers = sorted(GOLDEN.glob("*/*.webp"))
    assert Bundle(DEFAULT).manifest.model_id in {path.parent.name for path in answers}
    for answer in answers:
        name, decoder, _ = answer.name.split(".")
        pixels = nicrun.Codec(decoder=decoder).decode(answer.with_name(f"{name}.nic").read_bytes())
        expected = Image.open(answer).convert(Image.fromarray(pixels).mode)
        assert gap(pixels, np.asarray(expected)) <= 1


def test_verify_reports_the_margin(nicrun_cli):
    status, out, _ = nicrun_cli("verify", "--backend", "cpu")
    assert status == 0
    assert "(margin " in out
    assert "golden files: 4 decoded" in out
    assert out.endswith("cpu: OK\n")


def test_a_backend_that_computes_wrongly_is_refused_before_it_codes(nicrun_cli, monkeypatch):
    monkeypatch.setattr("nicrun._backends.create", lambda _, bundle, __: Nudged(bundle, 1e-3))
    with pytest.raises(NicError, match="fails the bundle's probe"):
        nicrun.Codec(backend="cpu").encode(np.zeros((8, 8), np.uint8))
    status, out, _ = nicrun_cli("verify", "--backend", "cpu")
    assert status == 1
    assert "cpu: FAIL: its log(scale) is off by 1.0e-03" in out


def test_verify_spots_a_mixed_install(nicrun_cli, monkeypatch):
    monkeypatch.setattr(machine, "versions", lambda: {"onnxruntime": "1", "onnxruntime-gpu": "1"})
    status, out, _ = nicrun_cli("verify", "--backend", "cpu")
    assert status == 1
    assert "both installed" in out
