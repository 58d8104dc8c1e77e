"""What the GPU's libraries may do to correct code, as their documents say."""

import gc
import os
import subprocess
import sys
import tomllib

import pytest

import nicrun
from nicrun import NicError, Notice
from nicrun._backends.engine_builder import RTX, Compilation, Library
from nicrun._backends.wire import Wire
from nicrun._format.bundle import DEFAULT, Bundle
from support import files
from support.pictures import ROOT, gap, photo

pytestmark = pytest.mark.filterwarnings("ignore:building TensorRT engines")


@pytest.fixture
def data(small):
    return nicrun.Codec(small, "cpu").encode(photo(32, 32))


def test_the_real_tensorrt_logs_into_our_error_and_not_to_standard_output(capfd):
    pytest.importorskip(RTX)
    compilation = Compilation(Library(RTX), Wire(Bundle(DEFAULT)), "prior_1", 86)
    while compilation.network.num_outputs:
        compilation.network.unmark_output(compilation.network.get_output(0))
    with pytest.raises(NicError, match=r"cannot build the graph prior_1: .*output"):
        compilation.engine()
    assert capfd.readouterr().out == ""


def test_no_library_can_write_into_a_piped_picture(tmp_path, codec):
    noisy = """import ctypes, sys, nicrun._cli.main as m, nicrun._cli.console as c
real = c.open_codec
c.open_codec = lambda *args: (print("noise"), ctypes.CDLL(None).puts(b"noise"), real(*args))[-1]
sys.exit(m.main())"""
    command = [sys.executable, "-c", noisy, "decode", "-", "-o", "-"]
    done = subprocess.run(command, input=codec.encode(photo()), capture_output=True, check=True)
    assert done.stdout.startswith(b"\x89PNG") and done.stdout.endswith(b"IEND\xaeB`\x82")
    assert done.stderr.count(b"noise") == 2


def test_loading_cudas_libraries_prints_nothing_to_standard_output(driver, small, capfd):
    nicrun.Codec(small, "cuda")
    assert capfd.readouterr().out == ""


def test_an_old_driver_is_named_before_anything_is_started(driver, small):
    driver.version = 12040
    with pytest.raises(NicError, match=r"driver is for CUDA 12\.4.*CUDA 13.*tensorrt-rtx-cu12"):
        nicrun.Codec(small, "tensorrt")
    with pytest.warns(Notice, match="not using .*CUDA 12.4"):
        assert nicrun.Codec(small)._model.backend.name == "cpu"
    assert set(+driver.calls) == {"cuDriverGetVersion"}


@pytest.mark.parametrize("broken", [1, 1000])
def test_a_capture_that_fails_gives_way_to_plain_launches(driver, small, data, broken, capfd):
    driver.captures_to_break = broken
    gpu = nicrun.Codec(small, "tensorrt", priors="gpu")
    expected = nicrun.Codec(small, "cpu").decode(data)
    for _ in range(6):
        driver.calls.clear()
        assert gap(gpu.decode(data), expected) <= 1
    assert driver.captures_to_break < broken and not driver.calls["cuStreamBeginCapture"]
    assert bool(driver.calls["cuGraphLaunch"]) == (broken == 1)
    assert capfd.readouterr().out == ""


def test_each_gpu_extra_has_the_drivers_bindings():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for extra in "cuda", "tensorrt", "tensorrt-rtx":
        assert "cuda-bindings" in str(project["optional-dependencies"][extra])


def test_only_fp32_graphs_are_kept_off_the_tensor_cores(driver, small, data):
    assert nicrun.Codec(small, "cuda").decode(data).shape == (32, 32, 3)


def test_forced_tf32_spoils_no_engine_and_no_later_run(driver, small, nicexport_cli, monkeypatch):
    monkeypatch.setenv("NVIDIA_TF32_OVERRIDE", "1")
    assert "unset NVIDIA_TF32_OVERRIDE" in nicexport_cli("--bundle", small, "--engine", "sm86").err
    with pytest.warns(Notice, match="priors on the CPU.*NVIDIA_TF32_OVERRIDE"):
        nicrun.Codec(small, "tensorrt")
    gc.collect()
    monkeypatch.delenv("NVIDIA_TF32_OVERRIDE")
    nicrun.Codec(small, "tensorrt", priors="gpu")


def test_a_kernel_cache_that_cannot_be_saved_harms_nothing(driver, small, data, monkeypatch):
    monkeypatch.setattr("support.fake_engines.IRuntimeCache._content", None)
    assert nicrun.Codec(small, "tensorrt").decode(data).shape == (32, 32, 3)


def test_a_first_decode_writes_one_file_and_a_later_process_none(driver, codec, monkeypatch):
    data, written, real = codec.encode(photo()), [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (written.append(file), real(file)))
    nicrun.Codec(backend="tensorrt").decode(data)
    gc.collect()
    assert len(written) == 1
    driver.calls.clear()
    gpu = nicrun.Codec(backend="tensorrt", priors="gpu")
    gpu.decode(data)
    assert driver.calls["context"] == len(gpu._model.bundle.manifest.prior_graphs) + 1
    del gpu
    gc.collect()
    assert (len(written), driver.calls["build"]) == (1, 0)


def test_cudnn_plans_nothing_in_a_warm_decode_of_tiles_and_wavefronts(driver, small, tmp_path):
    folder = files.edited_bundle(small, tmp_path / "b", tile=128)
    gpu, data = nicrun.Codec(folder, "cuda"), nicrun.Codec(folder, "cpu").encode(photo(140, 140))
    for _ in range(2):
        driver.calls.clear()
        gpu.decode(data)
    assert driver.calls["cuDNN plan"] == 0


def test_an_onnx_runtime_that_pads_on_the_cpu_gets_a_notice(driver, small, monkeypatch):
    monkeypatch.setattr("onnxruntime.__version__", "1.23.2")
    with pytest.warns(Notice, match="onnxruntime-gpu 1.23.2 .* CPU"):
        nicrun.Codec(small, "cuda")
