"""Where the priors run."""

import gc
import json

import pytest

import nicrun
from nicrun import NicError, Notice
from nicrun._codec import calibration
from nicrun._codec.decoding import Decoding
from support.images import deep_photo
from support.pictures import gap, photo

pytestmark = pytest.mark.filterwarnings("ignore:building TensorRT engines")


def placement(codec, data):
    return codec._model.decode(codec._unpack(data).header, None, None, lambda d: d.backend.priors)


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_a_gpu_that_fails_the_priors_probe_still_runs_the_synthesis(driver, codec, backend):
    driver.scale_error, data = 1e-4, codec.encode(photo())
    with pytest.warns(Notice, match=r"priors on the CPU.*off by 1.0e-04"):
        gpu = nicrun.Codec(backend=backend)
        assert gap(gpu.decode(data), codec.decode(data)) <= 1
    assert driver.calls["bytes down"] and gpu.encode(photo()) == data
    driver.calls.clear()
    with pytest.raises(NicError, match="fails the bundle's probe"):
        nicrun.Codec(backend=gpu._model.backend.name, priors="gpu")
    assert not driver.calls["cuMemAlloc"]


def test_priors_that_stray_only_at_a_real_size_are_given_up(driver, codec, monkeypatch):
    gpu, data = nicrun.Codec(backend="tensorrt"), codec.encode(photo())
    driver.scale_error = 0.01
    with pytest.warns(Notice, match="priors on the CPU.*fail their check"):
        assert gap(gpu.decode(data), codec.decode(data)) <= 1
    assert placement(gpu, data) == "cpu"


@pytest.mark.parametrize("quicker", ["cpu", "gpu"])
def test_the_cached_calibration_picks_the_quicker(driver, small, monkeypatch, quicker):
    now = [0.0]

    def rehearse(decoding):
        now[0] += 0.001 if decoding.backend.priors == quicker else 0.002

    monkeypatch.setattr(calibration, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(Decoding, "rehearse", rehearse)
    data = nicrun.Codec(small, "cpu").encode(photo())
    assert placement(nicrun.Codec(small), data) == quicker
    gc.collect()
    then = now[0]
    assert placement(nicrun.Codec(small), data) == quicker and now[0] == then
    for forced in "cpu", "gpu":
        assert placement(nicrun.Codec(small, priors=forced), data) == forced


def test_the_gpu_cannot_be_forced_where_there_is_none():
    with pytest.raises(NicError, match="none is in use"):
        nicrun.Codec(backend="cpu", priors="gpu")
    with pytest.raises(NicError, match="auto, cpu or gpu"):
        nicrun.Codec(priors="tpu")


def test_verify_tells_a_refused_placement_from_a_failure(driver, small, nicrun_cli):
    driver.scale_error = 1e-4
    flags = "verify", "--bundle", small, "--backend", "tensorrt"
    status, out, _ = nicrun_cli(*flags)
    assert status == 0 and "REFUSED" in out and "off by 1.0e-04" in out
    assert nicrun_cli(*flags, "--priors", "gpu").status == 1


def test_the_report_shows_both(driver, small, nicrun_cli, tmp_path):
    flags = "--bundle", small, "--size", "32x32", "--runs", 2, "-o", tmp_path
    status, out, err = nicrun_cli("bench", *flags)
    assert status == 0, err
    report = json.loads((tmp_path / "report.json").read_text())
    rows = {row["priors"]: row for row in report["decoders"] + report["other_placement"]}
    launches = {where: row["timeline"]["counts"]["launches"] for where, row in rows.items()}
    assert launches["cpu"] == 1 < launches["gpu"]
    assert min(rows["gpu"]["timeline"]["parts_ms"].values()) > 0
    assert min(row[key] for row in rows.values() for key in ("first_start_ms", "cold_start_ms")) > 0
    for text in out, (tmp_path / "report.html").read_text():
        assert "CPU priors" in text and "GPU priors" in text and "launches 1, waits 1" in text


@pytest.mark.parametrize("priors", ["cpu", "gpu"])
def test_thumbnails_regions_and_deep_pictures_are_the_cpus(driver, codec, priors):
    gpu, data = nicrun.Codec(backend="cuda", priors=priors), codec.encode(photo(64, 1400))
    for view in {"scale": 8}, {"region": (680, 9, 50, 50)}:
        assert gap(gpu.decode(data, **view), codec.decode(data, **view)) <= 1
    data = codec.encode(deep_photo(64, 64))
    assert gap(gpu.decode(data, deep=True), codec.decode(data, deep=True)) <= 2 * 257
