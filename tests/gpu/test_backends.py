"""The GPU backends' real code, on a stand-in for the driver and the engines."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nicrun
from nicrun import NicError
from nicrun._backends import device
from nicrun._backends.launch import Launch
from nicrun._errors import Notice
from nicrun._format.bundle import SHIPPED
from support import files
from support.pictures import gap, photo

pytestmark = pytest.mark.filterwarnings(
    "ignore:building TensorRT engines", "ignore:compiling kernels"
)


@pytest.fixture(params=["tensorrt_rtx", "tensorrt", "cuda"])
def backend(request, driver, monkeypatch):
    if request.param == "tensorrt":
        monkeypatch.setitem(sys.modules, "tensorrt", sys.modules["tensorrt_rtx"])
        monkeypatch.setitem(sys.modules, "tensorrt_rtx", None)
    return request.param.removesuffix("_rtx")


def on_host(driver, array):
    interface = array.__cuda_array_interface__
    assert (interface["version"], interface["typestr"], interface["strides"]) == (3, "|u1", None)
    return driver.memory(interface["data"][0], np.prod(interface["shape"])).reshape(
        interface["shape"]
    )


@pytest.mark.parametrize("priors", ["gpu", "cpu"])
@pytest.mark.parametrize("name", ["asymllic-mini", "asymllic-micro"])
def test_files_cross_between_the_gpu_and_the_cpu_at_any_size(
    driver, backend, name, priors, tmp_path
):
    folder = files.edited_bundle(SHIPPED[name], tmp_path / "b", tile=128)
    gpu, cpu = nicrun.Codec(folder, backend, priors=priors), nicrun.Codec(folder, "cpu")
    for pixels in (photo(1, 1), photo(65, 100), photo(300, 400), photo(40, 50)[..., :2]):
        for data in (gpu.encode(pixels, lossless=False), cpu.encode(pixels, 90, lossless=False)):
            assert gap(gpu.decode(data), cpu.decode(data)) <= 1
        array = gpu.decode_to_device(data)
        assert gap(on_host(driver, array), gpu.decode(data)) == 0
    cut = cpu.encode(photo(200, 200), 90)[:-3000]
    with pytest.warns(Notice, match="cut short"):
        assert gap(gpu.decode(cut, partial=True), cpu.decode(cut, partial=True)) <= 1


def test_a_wavefront_runs_and_threads_share_a_codec(backend, small):
    gpu, cpu = nicrun.Codec(small, backend, priors="gpu"), nicrun.Codec(small, "cpu")
    made = [cpu.encode(photo(40 + 20 * (i % 3), 90)) for i in range(9)]
    with ThreadPoolExecutor(3) as pool:
        for data, pixels in zip(made, pool.map(gpu.decode, made), strict=True):
            assert gap(pixels, cpu.decode(data)) <= 1


def test_old_shapes_are_freed_and_a_bad_file_breaks_nothing(driver, small, monkeypatch):
    monkeypatch.setattr(device, "_MAX_IDLE", 2)
    gpu = nicrun.Codec(small, "tensorrt", priors="gpu")
    for width in range(16, 100, 16):
        data = gpu.encode(photo(16, width))
        with pytest.raises(NicError, match="fail their check"):
            gpu.decode(files.with_header(data, height=15))
        assert gpu.decode(data).shape == (16, width, 3)
    assert len(driver.live["stream"]) == 2


@pytest.mark.parametrize(
    ("method", "mistake", "message"),
    [
        ("__call__", lambda real, self, recording: self._start(), "fails the bundle's probe"),
        ("address", lambda real, self, name: real(self, name) + 4, "cannot place"),
        (
            "address",
            lambda real, self, name: real(self, name) + 256,
            "freed, misaligned or unknown",
        ),
        ("shape", lambda real, self, name: (*real(self, name)[:3], 999), "cannot set the shape"),
    ],
)
def test_the_stand_in_notices_mistakes(driver, small, monkeypatch, method, mistake, message):
    owner = Launch if method == "__call__" else device.DeviceWorkspace
    real = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *a: mistake(real, *a))
    monkeypatch.setattr(device.DeviceWorkspace, "_drain", lambda self: None)
    with pytest.raises((NicError, AssertionError), match=message):
        nicrun.Codec(small, "tensorrt", priors="gpu")
    driver.faults.clear()


def test_engines_come_from_the_bundle_or_are_built_once(driver, small, nicexport_cli, monkeypatch):
    from support import fake_engines

    data = nicrun.Codec(small, "cpu").encode(photo(32, 32))

    def builds():
        driver.calls.clear()
        nicrun.Codec(small, "tensorrt", priors="gpu").decode(data)
        return driver.calls["build"]

    assert nicexport_cli("--bundle", small, "--engine", "rtx3090").status == 0
    assert builds() == 0
    (small / "engines/tensorrt_rtx-sm86/latent.engine").write_bytes(b"damaged")
    (small / "engines/tensorrt_rtx-sm86/prior_0.engine").unlink()
    assert (builds(), builds()) == (2, 0)
    monkeypatch.setitem(sys.modules, "tensorrt_rtx", fake_engines.tensorrt(driver, "2.0"))
    assert (builds(), builds()) == (4, 0)


def test_local_engines_use_plain_tensorrt(driver, small, nicexport_cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", sys.modules["tensorrt_rtx"])
    assert "for sm86 with tensorrt 1.0" in nicexport_cli("--bundle", small, "--engine", "local").out
    driver.calls.clear()
    assert nicrun.Codec(small, "tensorrt")._model.backend.describe()["library"] == "tensorrt 1.0"
    assert driver.calls["build"] == 0


def test_fp16_priors_tie_files_to_their_engines(driver, small, nicexport_cli):
    assert (
        nicexport_cli("--bundle", small, "--engine", "sm86", "--prior-precision", "fp16").status
        == 0
    )
    engine_id = json.loads((small / "manifest.json").read_text())["engine_id"]
    gpu, cpu = nicrun.Codec(small, "tensorrt"), nicrun.Codec(small, "cpu")
    data = gpu.encode(photo())
    assert gpu.decode(data).shape == (96, 128, 3)
    with pytest.raises(NicError, match=f"tied to the TensorRT engines {engine_id}"):
        cpu.decode(data)
    with pytest.raises(NicError, match="needs FP32 priors"):
        gpu.decode(cpu.encode(photo()))
    assert "takes no others" in nicexport_cli("--bundle", small, "--engine", "sm89").err
    (small / "engines/tensorrt_rtx-sm86/prior_0.engine").unlink()
    with pytest.raises(NicError, match="new ones could not decode"):
        nicrun.Codec(small, "tensorrt").decode(data)


def test_auto_falls_back_but_a_named_backend_never_does(driver, small, monkeypatch):
    assert nicrun.Codec(small)._model.backend.name == "tensorrt"
    monkeypatch.setitem(sys.modules, "tensorrt_rtx", None)
    assert nicrun.Codec(small)._model.backend.name == "nvrtc"
    monkeypatch.setitem(sys.modules, "cuda.bindings.nvrtc", None)
    assert nicrun.Codec(small)._model.backend.name == "cuda"
    with pytest.raises(NicError, match="pip install tensorrt-rtx"):
        nicrun.Codec(small, "tensorrt")
    driver.pixel_error = 9
    monkeypatch.setenv("NIC_CACHE", str(small.parent / "another cache"))
    with pytest.warns(Notice, match="not using cuda.*fails the bundle's probe"):
        assert nicrun.Codec(small)._model.backend.name == "cpu"


def test_the_commands_run_on_a_gpu(driver, small, nicrun_cli, tmp_path):
    gpu = nicrun.Codec(small, "tensorrt")
    for name in "abcd":
        (tmp_path / f"{name}.nic").write_bytes(gpu.encode(photo(32, 32)))
    assert "decoded 4 of 4" in nicrun_cli("decode", tmp_path, "--bundle", small).err
    assert nicrun_cli("verify", "--bundle", small).out.count(": OK\n") == 4


def test_auto_loads_no_engine_from_a_bundle(driver, small, nicexport_cli):
    assert nicexport_cli("--bundle", small, "--engine", "rtx3090").status == 0
    driver.calls.clear()
    with pytest.warns(Notice, match="engines are programs, and are not loaded unasked"):
        nicrun.Codec(small, priors="gpu").encode(photo(32, 32))
    assert driver.calls["build"] > 0


def test_a_new_host_name_builds_no_engine_again(driver, small, monkeypatch):
    for name in "one", "another":
        monkeypatch.setattr("platform.node", lambda name=name: name)
        driver.calls.clear()
        nicrun.Codec(small, "tensorrt", priors="gpu").encode(photo(32, 32))
        assert bool(driver.calls["build"]) == (name == "one")


def test_tensorrt_for_rtx_is_passed_over_on_a_card_that_it_lacks(driver, small, monkeypatch):
    from support import fake_engines

    driver.capability = 90
    with pytest.raises(NicError, match="the one for RTX does not run on"):
        nicrun.Codec(small, "tensorrt")
    assert nicrun.Codec(small)._model.backend.name == "nvrtc"
    monkeypatch.setitem(sys.modules, "tensorrt", fake_engines.tensorrt(driver))
    assert nicrun.Codec(small)._model.backend.describe()["library"] == "tensorrt 1.0"
