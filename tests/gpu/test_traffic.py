"""What crosses to and from a GPU, counted on the stand-in."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pytest

import nicrun
from nicrun import NicError, _kernels
from nicrun._backends import wire
from nicrun._backends.onnx_runtime import ort
from nicrun._codec.encoding import Steps
from nicrun._format.bundle import DEFAULT, SHIPPED, Bundle
from nicrun._format.manifest import Tensor
from nicrun._format.onnx_edits import Edits
from nicrun._images.picture import Picture
from nicrun._system import timeline
from support import backends, coding, files
from support.pictures import gap, photo

pytestmark = pytest.mark.filterwarnings("ignore:building TensorRT engines")


def warm(driver, gpu, data):
    """A warm decode's picture and calls. The report must count the same."""
    for _ in range(3):
        driver.calls.clear()
        pixels = gpu.decode(data)
    calls = +driver.calls
    with timeline.recording() as steps:
        gpu.decode(data)
    alone = calls["cuMemcpyHtoDAsync"] + calls["cuMemcpy3DAsync"]
    counted = calls["cuGraphLaunch"] + alone, calls["cuStreamSynchronize"]
    assert tuple(steps.counts.values()) == (*counted, calls["bytes up"], calls["bytes down"])
    assert driver.calls["cuGraphLaunch"] == 2 * calls["cuGraphLaunch"]
    return pixels, calls


def symbols_in(manifest, stages, size):
    grid = tuple(side // manifest.align for side in size)
    return sum(np.prod(manifest.tensors[stage.symbols].at(grid)) for stage in stages)


@pytest.mark.parametrize("flat", [False, True])
def test_a_coded_symbol_takes_a_byte_each_way_and_a_stage_left_out_nothing(driver, flat):
    folder = SHIPPED["asymllic-nano"]  # All of its symbols fit a byte.
    codec = nicrun.Codec(folder, "cpu")
    source = np.full((128, 128, 3), 128, np.uint8) if flat else photo(128, 128)
    data = codec.encode(source, 0 if flat else 50, lossless=False)
    pixels, calls = warm(driver, nicrun.Codec(folder, "tensorrt", priors="gpu"), data)
    assert gap(pixels, codec.decode(data)) <= 1
    manifest, left_out = codec._model.bundle.manifest, files.parts(data).header.tiles()[0][0]
    assert left_out or not flat
    coded = manifest.stages[: len(manifest.stages) - left_out]
    assert calls == {
        **dict.fromkeys(["cuGraphLaunch", "cuStreamSynchronize"], len(coded)),
        **dict.fromkeys(["cuCtxPushCurrent", "cuCtxPopCurrent"], 1),
        "bytes up": symbols_in(manifest, coded, (128, 128)) + 4,
        "bytes down": symbols_in(manifest, coded[1:], (128, 128)) + pixels.size,
    }


def test_with_the_priors_on_the_cpu_it_is_one_launch_and_one_wait(driver, codec):
    gpu = nicrun.Codec(backend="tensorrt", priors="cpu")
    _, calls = warm(driver, gpu, codec.encode(photo()))
    assert (calls["cuGraphLaunch"], calls["cuStreamSynchronize"], len(calls)) == (1, 1, 6)
    assert len(gpu._model.backend.synthesis._engines._loaded) == 1


def test_the_latents_of_tiles_stay_on_the_gpu(driver, tmp_path):
    folder = files.edited_bundle(DEFAULT, tmp_path / "b", tile=128)
    cpu = nicrun.Codec(folder, "cpu")
    _, calls = warm(
        driver, nicrun.Codec(folder, "tensorrt", priors="gpu"), cpu.encode(photo(256, 256))
    )
    manifest = cpu._model.bundle.manifest
    beyond_a_byte = 4 * symbols_in(manifest, manifest.stages[:2], (256, 256))  # The thumbnail's.
    sent = calls["bytes up"] - beyond_a_byte
    assert sent <= symbols_in(manifest, manifest.stages, (256, 256)) + 4 * 8
    assert not calls["cuMemAlloc"]


def test_symbols_beyond_a_byte_arrive_whole(driver, codec):
    def large(stage, log_scale, target, symbols):
        symbols[...] = np.rint(target)
        symbols.flat[:5] = -128, 127, 128, -127, 300

    gpu = nicrun.Codec(backend="tensorrt", priors="gpu")
    both = (Steps(each._model.backend, Picture(photo()), 7000) for each in (codec, gpu))
    for data in *(steps.file([steps.tile(0, large)]) for steps in both), codec.encode(photo()):
        assert gap(gpu.decode(data), backends.decode(on_onnx(), data)) <= 2


def on_onnx():
    return backends.CpuBackend(Bundle(DEFAULT), programs=False)


def test_each_file_has_its_own_epsilon(driver):
    bundle = Bundle(SHIPPED["asymllic-micro"])
    gpu, codec = (
        nicrun.Codec(bundle.path, "tensorrt", priors="gpu"),
        nicrun.Codec(bundle.path, "cpu"),
    )
    for code in 70, bundle.manifest.epsilon_code, 60:
        data = backends.encode(backends.CpuBackend(backends.with_guard(bundle, code)), photo())
        assert gap(gpu.decode(data), codec.decode(data)) <= 1
    data = codec.encode(photo(512, 768), 100)  # Its first stages have epsilons of their own.
    assert gap(gpu.decode(data), codec.decode(data)) <= 1


@pytest.mark.parametrize("epsilon", [0, 1e-6, 3e-5, 1e-2])
def test_codes_choose_the_tables_that_floats_do(epsilon):
    random, count = np.random.default_rng(0), 5000
    edges = coding.LOW + coding.STEP * random.integers(-1, coding.COUNT + 2, size=count)
    ours = (edges + random.uniform(-3, 3, count) * epsilon).astype(np.float32)
    theirs = (ours + random.uniform(-0.5, 0.5, count) * epsilon).astype(np.float32)
    symbols = random.integers(-2, 3, count).astype(np.int32)
    symbols[[7, 4500]] = -(2**31), 128

    wired, edits, row = wire.Wire(Bundle(DEFAULT)), Edits(), Tensor("float32", [1, 1, 1, count])
    wired.guides["x"] = coding.BINS
    wired.tensors |= {"x.codes": replace(row, dtype="uint8"), "x.margin": Tensor("int32", [1] * 4)}
    wired._choose(edits, edits.input("x", row))
    opsets = [onnx.helper.make_opsetid("", 20)]
    empty = onnx.helper.make_model(onnx.GraphProto(name="g"), opset_imports=opsets, ir_version=9)
    margin = np.full([1] * 4, coding.BINS.margin(epsilon), np.int32)
    feed = {"x": theirs.reshape(row.shape), "x.margin": margin}
    (codes,) = ort.InferenceSession(edits.apply(empty.SerializeToString())).run(None, feed)

    decoder = _kernels.Decoder(coding.TABLES, coding.encode([(ours, symbols)], epsilon), epsilon, 7)
    small, whole = np.empty(count, np.uint8), np.zeros(count, np.int32)
    assert decoder.get_narrow(coding.BINS, codes, small, whole) and decoder.finished()
    assert np.array_equal(np.where(small, small.astype(int) - wire.ZERO, whole), symbols)
    assert (codes % 2).any() == bool(epsilon)


def test_the_edited_graphs_are_valid_onnx():
    wired = wire.Wire(Bundle(DEFAULT))
    for name in wired.bundle.manifest.prior_graphs:
        model = onnx.load_from_string(wired.source(name, half=True))
        onnx.checker.check_model(model, full_check=True)
        assert {value.name for value in model.graph.input} == set(wired.inputs(name))
        assert {value.name for value in model.graph.output} == set(wired.outputs(name))


def test_the_probe_finds_codes_that_do_not_follow_from_the_scales(driver, monkeypatch):
    monkeypatch.setattr(wire, "_BIN_WIDTH", 1 << 21)
    with pytest.raises(NicError, match="tables that it chooses"):
        nicrun.Codec(backend="tensorrt", priors="gpu")


@pytest.mark.parametrize("precision", ["fp32", "fp16"])
def test_engines_of_the_last_release_still_serve(
    driver, exported, tmp_path, nicexport_cli, precision
):
    """Theirs take floats and int32. They are built again, unless files are tied to them."""
    source, folder = exported("asymllic-micro")[1], tmp_path / "old"

    def as_released(self, bundle, real=wire.Wire.__init__):
        real(self, bundle)
        self.symbols, self.guides = set(), {}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wire.Wire, "__init__", as_released)
        flags = "--engine", "sm86", "--prior-precision", precision
        assert nicexport_cli("--bundle", source, "-o", folder, *flags).status == 0
    engines = json.loads((folder / "manifest.json").read_text())["engines"]
    engines = [{k: v for k, v in entry.items() if k != "narrow"} for entry in engines]
    driver.calls.clear()
    gpu = nicrun.Codec(
        files.edited_bundle(folder, tmp_path / "b", engines=engines), "tensorrt", priors="gpu"
    )
    assert gpu.decode(gpu.encode(photo())).shape == (96, 128, 3)
    assert bool(driver.calls["build"]) == (precision == "fp32")
