"""The nvrtc backend's real code and kernels, on the twin."""

import json
import os
import warnings

import pytest

import nicrun
from nicrun import NicError, Notice
from nicrun._cuda.source import Form
from nicrun._format.bundle import SHIPPED
from support import files
from support.pictures import gap, photo

pytestmark = pytest.mark.filterwarnings("ignore:compiling kernels")


@pytest.mark.parametrize("priors", ["gpu", "cpu"])
@pytest.mark.parametrize("name", ["asymllic-mini", "asymllic-micro"])
def test_files_decode_as_on_the_cpu_at_any_size(bare_driver, name, priors, tmp_path):
    folder = files.edited_bundle(SHIPPED[name], tmp_path / "b", tile=128)
    gpu, cpu = nicrun.Codec(folder, "nvrtc", priors=priors), nicrun.Codec(folder, "cpu")
    assert gpu._model.backend.synthesis.form is Form.TUNED
    for pixels, quality in (photo(1, 1), 0), (photo(140, 200), 100), (photo(40, 50)[..., :2], 50):
        data = gpu.encode(pixels, quality, lossless=False)
        assert gap(decoded := gpu.decode(data), cpu.decode(data)) <= 1
        array = gpu.decode_to_device(data)
        address = array.__cuda_array_interface__["data"][0]
        assert bare_driver.memory(address, decoded.size).tobytes() == decoded.tobytes()


@pytest.mark.parametrize(
    "family",
    [
        "wavefront",
        *(
            pytest.param(name, marks=pytest.mark.full_size)
            for name in ("asymllic-nano", "tcm", "asymllic", "qarv")
        ),
    ],
)
def test_every_family_decodes(bare_driver, exported, family):
    folder = exported(family)[1]
    gpu, cpu = nicrun.Codec(folder, "nvrtc", priors="gpu"), nicrun.Codec(folder, "cpu")
    data = cpu.encode(photo(70, 130), lossless=False)
    assert gap(gpu.decode(data), cpu.decode(data)) <= 2


def test_priors_with_no_row_programs_stay_on_the_cpu(bare_driver, small):
    graphs = json.loads((small / "manifest.json").read_text())["graphs"]
    graphs["prior_0"]["program_file"] = None
    folder = files.edited_bundle(small, small.with_name("edited"), graphs=graphs)
    gpu, cpu = nicrun.Codec(folder, "nvrtc"), nicrun.Codec(folder, "cpu")
    data = cpu.encode(photo(32, 48))
    assert gap(gpu.decode(data), cpu.decode(data)) <= 2
    with pytest.raises(NicError, match="they have no row programs"):
        nicrun.Codec(folder, "nvrtc", priors="gpu")


def test_a_warm_decode_is_few_kernels_in_graphs_and_allocates_nothing(bare_driver, codec):
    gpu, data = (
        nicrun.Codec(backend="nvrtc", priors="gpu"),
        codec.encode(photo(64, 64), 100, lossless=False),
    )
    for _ in range(3):
        bare_driver.calls.clear()
        gpu.decode(data)
    calls = +bare_driver.calls
    assert 10 < calls["kernel"] <= 70
    assert {name for name in calls if name.startswith("cu")} == {
        *("cuCtxPushCurrent", "cuCtxPopCurrent", "cuGraphLaunch", "cuStreamSynchronize")
    } | ({"cuMemcpyHtoDAsync"} & set(calls))
    assert "unpinned upload" not in calls


def test_the_code_is_compiled_once(bare_driver):
    with pytest.warns(Notice, match="compiling kernels for Stand-in GPU"):
        nicrun.Codec(backend="nvrtc")
    assert bare_driver.calls.pop("compile") > 0
    gpu = nicrun.Codec(backend="nvrtc", priors="gpu")
    gpu.decode(gpu.encode(photo(8, 8), lossless=False))
    assert "compile" not in bare_driver.calls


@pytest.mark.parametrize(("broken", "form"), [("half", Form.FP32), ("half|tiled", Form.SIMPLE)])
def test_kernels_that_fail_the_probe_give_way_to_simpler_ones(bare_driver, codec, broken, form):
    bare_driver.broken, data = broken, codec.encode(photo(), lossless=False)
    with pytest.warns(Notice, match=f"using NVRTC .*{form.value}: .*probe"):
        gpu = nicrun.Codec(backend="nvrtc", priors="gpu")
    assert gap(gpu.decode(data), codec.decode(data)) <= 1


def test_with_no_working_kernel_it_is_refused_and_auto_takes_the_cpu(bare_driver):
    bare_driver.broken = "."
    with pytest.raises(NicError, match="probe"):
        nicrun.Codec(backend="nvrtc")
    with pytest.warns(Notice, match="not using nvrtc"):
        assert nicrun.Codec()._model.backend.name == "cpu"


@pytest.mark.parametrize("backend", ["nvrtc", "cpu"])
def test_a_batch_keeps_its_order_and_names_a_bad_file(bare_driver, codec, backend):
    made = [codec.encode(photo(20 + size, 40), lossless=size == 3) for size in range(5)]
    batched = nicrun.Codec(backend=backend)
    for data, pixels in zip(made, batched.decode_batch(iter(made), workers=3), strict=True):
        assert gap(pixels, codec.decode(data)) <= 1
    assert batched.decode_batch([]) == []
    with pytest.raises(NicError, match="file 2 of the batch"):
        batched.decode_batch([*made[:2], made[2][:-9]])
    with pytest.raises(NicError, match="a list of files"):
        batched.decode_batch(made[0])


def test_a_forked_child_of_auto_goes_on_with_the_cpu(bare_driver, codec):
    auto, data = nicrun.Codec(), codec.encode(photo(8, 8), lossless=False)
    expected = auto.decode(data)
    assert auto._model.backend.name == "nvrtc"
    with warnings.catch_warnings(action="ignore"):
        if not (child := os.fork()):
            try:
                os._exit(gap(auto.decode(data), expected) > 1 or auto._model.backend.name != "cpu")
            finally:
                os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
