import copy
import functools
import re

import numpy as np
import pytest
import torch
from compressai import ans
from torch import nn

import nicexport
import nicrun
from nicexport import _rows
from nicexport._bundle.pack import pack
from nicexport._bundle.writing import write_bundle
from nicexport._graphs import tracing
from nicrun import NicError
from nicrun._backends.cpu import CpuBackend
from nicrun._backends.engine_builder import RTX, Compilation, Library
from nicrun._backends.wire import Wire
from nicrun._codec import encoding
from nicrun._format.bundle import Bundle
from nictrain._importing import model as importing
from nictrain._importing.copying import duplicate
from nictrain._models.compressai import image_models
from support import models, portability, training
from support.lively import enliven
from support.pictures import gap, photo

from . import research

OURS = {
    "Hyperprior": 2, "Gray": 2, "Filtered": 2, "DimmedElic": 5, "Mixture": 2, "RasterMixture": 2,
    "StackedMixture": 2, "UnfoldedRaster": 2,
    "OnePassCheckerboard": 3, "MaskedPasses": 3, "Slices": 3, "Laplace": 2, "TwoLatents": 2,
    "Awkward": 2, "GroupedSlices": 5, "CoarseFirst": 3,
}  # fmt: skip


def built(name):
    torch.manual_seed(0)
    if hasattr(research, name):
        return enliven(getattr(research, name)(), 1 if name == "Gray" else 3)
    widths = {"cheng": (8,), "elic2": (8, 12, [4, 8])}.get(name[:5], (8, 8))
    return enliven(image_models()[name](*widths))


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    @functools.cache
    def make(name):
        net, folder = built(name), tmp_path_factory.mktemp("imported") / name
        nicexport.export(net, folder, random_weights=True)
        return net, folder

    return make


@torch.no_grad()
def assert_is_its_own(net, folder, by_coder, quality=None, size=0.02, **level):
    """A tie may round either way, so it takes one picture of three."""
    codec, manifest, gaps = nicrun.Codec(folder), Bundle(folder).manifest, []
    net = duplicate(net)
    for top in (0, 8, 16):
        pixels = photo(150, 250)[top:, :, : 1 if manifest.gray else 3]
        x = models.as_tensor(pixels, manifest.align)
        if by_coder:
            net.update(force=True)
            coded = net.compress(x, **level)
            result = net.decompress(coded["strings"], coded["shape"], **level)
            theirs = sum(len(strings[0]) for strings in coded["strings"])
        else:
            result = net(x, **level)
            theirs = sum(-mass.log2().sum() for mass in result["likelihoods"].values()) / 8
        data = codec.encode(pixels, quality)
        gaps.append(
            gap(np.atleast_3d(codec.decode(data)), models.as_pixels(result["x_hat"], pixels))
        )
        if gaps[-1] <= 1:
            break
    assert gaps[-1] <= 1
    assert len(data) <= (1 + size) * theirs + 48  # Theirs has no header.


@pytest.mark.parametrize("name", sorted(image_models()))
def test_each_of_compressais_models_is_its_own_decompress(made, name):
    net, folder = made(name)
    if not name.endswith("vbr"):
        assert_is_its_own(net, folder, True)
    for level in (0, 3, 7) if name.endswith("vbr") else ():
        assert_is_its_own(net, folder, True, 100 * level / 7, s=level)


@pytest.mark.parametrize("name", OURS)
def test_a_researchers_codec_is_its_own_forward(made, name):
    net, folder = made(name)
    assert len(Bundle(folder).manifest.stages) == OURS[name]
    # Untrained scales miss by so much that their 30-bit floor and our escapes decide the size.
    size = 0.1 if name in ("Filtered", "DimmedElic") else 0.015
    assert_is_its_own(net, folder, False, size=size)


@pytest.mark.parametrize("name", [*sorted(image_models()), *OURS])
def test_a_codec_can_be_packed_or_says_why_not(made, name):
    bundle = Bundle(made(name)[1])
    if name in ("Mixture", "StackedMixture", "UnfoldedRaster", "Slices", "Awkward", "CoarseFirst"):
        with pytest.raises(NicError, match=r"cannot be packed: .*it uses \w+"):
            pack(bundle)
    else:
        assert CpuBackend(bundle).is_our_own(
            [*bundle.manifest.prior_graphs, bundle.manifest.decoders[0].graph]
        )


def test_the_export_times_a_models_own_decompress_if_it_has_one(made):
    manifest = Bundle(made("mbt2018-mean")[1]).manifest
    race = manifest.race
    assert (race.width, race.height, race.threads) == (128, 64, torch.get_num_threads())
    assert min(race.own_ms, race.our_ms) > 0 and str(race) in manifest.findings
    assert Bundle(made("Laplace")[1]).manifest.race is None


def test_a_bottleneck_may_have_a_step_for_each_level(tmp_path):
    torch.manual_seed(0)
    net = enliven(image_models()["mbt2018-mean-vbr"](8, 8, vr_entbttlnck=True))
    nicexport.export(net, tmp_path / "b")
    assert Bundle(tmp_path / "b").manifest.stages[0].tables_per_level == 8
    assert_is_its_own(net, tmp_path / "b", True, 100, s=7)


def test_levels_can_be_named(tmp_path):
    net = built("Gains")
    nicexport.export(net, tmp_path / "b", levels={"gain": [0.5, 1.5, 4]})
    for quality, gain in ((0, 0.5), (24, 0.5), (26, 1.5), (100, 4)):
        assert_is_its_own(net, tmp_path / "b", False, quality, gain=gain)


def test_several_latents_all_go_to_the_synthesis_and_leave_no_seam(made):
    net, folder = made("TwoLatents")
    manifest, pixels = Bundle(folder).manifest, np.tile(photo(48, 384), (1, 4, 1))
    assert manifest.graphs["latent"].macs_per_pixel == 0 and manifest.pane < pixels.shape[1]
    codec, own = nicrun.Codec(folder), net(models.as_tensor(pixels, 16))["x_hat"].detach()
    assert gap(codec.decode(codec.encode(pixels)), models.as_pixels(own, pixels)) <= 1


def test_a_forward_that_loops_is_traced_by_its_switch(tmp_path):
    net = built("ScaledRaster")
    nicexport.export(net, tmp_path / "b")
    assert Bundle(tmp_path / "b").manifest.stages[1].wavefront
    assert_is_its_own(net, tmp_path / "b", False, 100, size=0.05, s=1)


def test_a_decompress_gets_the_defaults_of_compress_and_is_timed(made, nicrun_cli):
    folder = made("ExtraArgument")[1]
    *_, matches, timed = nicexport.findings(folder)
    assert "own decompress." in matches and timed.startswith("Its own decompress takes")
    assert timed in nicrun_cli("bench", "--bundle", folder, "--size", "64x64", "--runs", 1).out


def test_a_gray_model_says_when_it_drops_colour(made):
    codec = nicrun.Codec(made("Gray")[1])
    with pytest.warns(UserWarning, match="only gray"):
        assert codec.decode(codec.encode(photo())).shape == (96, 128)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("Peeking", r"the decoder lacks: .*research.py:\d+"),
        ("Skipping", r"decoded picture depends on something that the decoder lacks: .*research.py"),
        ("FrozenSize", r"at 64x64.*research.py:\d+: shape"),
        ("Branching", r"research.py:\d+ branches on the picture's values"),
        ("Exotic", r"research.py:\d+ uses special_i0e, which has no ONNX form"),
    ],
)
def test_what_cannot_be_deployed_is_refused_with_its_line(tmp_path, name, reason):
    with pytest.raises(NicError, match=reason):
        nicexport.export(getattr(research, name)(), tmp_path / "b")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "size"), [("KeptMask", (64, 64)), ("KeptMask", (128, 160)), ("Slices", (96, 96))]
)
def test_a_mask_kept_from_the_callers_pictures_costs_no_padding(tmp_path, name, size):
    net = built(name)
    net(torch.zeros(1, 3, *size))
    nicexport.export(net, tmp_path / "b")
    assert Bundle(tmp_path / "b").manifest.align == 32
    assert_is_its_own(net, tmp_path / "b", False)


def test_padding_beyond_the_stride_is_explained(tmp_path):
    exported = write_bundle(importing.Imported(built("Pooled")), tmp_path, True, [photo()])
    assert exported.manifest.align == 64
    assert re.search(r"multiples of 64, as with 32: .*research.py:\d+", exported.chain[-1])


def test_a_module_with_no_entropy_model_is_refused(tmp_path):
    with pytest.raises(NicError, match="none of CompressAI's entropy models"):
        nicexport.export(nn.Conv2d(3, 3, 1), tmp_path / "b")


def test_a_wrong_export_is_caught(tmp_path, monkeypatch):
    """A chain that is off agrees with its own graphs, but not with the user's code."""
    synthesise = importing.Imported.synthesise
    monkeypatch.setattr(importing.Imported, "synthesise", lambda *args: synthesise(*args) * 0.95)
    with pytest.raises(NicError, match=r"traced chain's picture is up to .* own forward"):
        nicexport.export(built("Hyperprior"), tmp_path / "b")
    monkeypatch.setattr(importing.Imported, "_require_own_picture", lambda *args: None)
    with pytest.raises(NicError, match="the export is not the model"):
        nicexport.export(built("Hyperprior"), tmp_path / "b")
    assert not list(tmp_path.iterdir())


def test_a_tie_is_shown_and_any_other_difference_is_refused(tmp_path, monkeypatch):
    """The means are halves and the latent whole, but for an error that the graphs do not share."""

    class Tied(research.Hyperprior):
        def code(self, y, hyper):
            return self.gaussian_conditional(y, hyper[:, :8].abs() + 1, y.new_zeros(1) + 0.5)

    net = enliven(Tied())
    net.g_a.weight.data[0] = 1e-9
    net.g_a.bias.data[0] = 1
    nicexport.export(net, tmp_path / "same")
    assert "tie" not in " ".join(nicexport.findings(tmp_path / "same"))

    def as_onnx(*arguments):
        graph = real(*arguments)
        for tensor in graph.graph.initializer:
            if tensor.name.endswith("g_a.bias"):
                tensor.raw_data = (
                    np.frombuffer(tensor.raw_data, "f4") + np.float32(1e-5)
                ).tobytes()
        return graph

    real = tracing.as_onnx
    monkeypatch.setattr(tracing, "as_onnx", as_onnx)
    monkeypatch.setenv("NIC_GRAPHS", "onnx")
    monkeypatch.setattr(_rows, "_encoder", lambda *_: {})
    nicexport.export(net, tmp_path / "tied")
    assert re.search(
        r"value\(s\) within \de-0[56] of a tie", " ".join(nicexport.findings(tmp_path / "tied"))
    )

    def encode(backend, picture, quality):
        def off(stage, log_scale, target, symbols):
            symbols[...] = np.rint(target)
            symbols.flat[0] += 30 * (log_scale is not None)

        steps = encoding.Steps(backend, picture, quality)
        return steps.file([steps.tile(0, off)])

    monkeypatch.setattr(tracing, "as_onnx", real)
    monkeypatch.setattr(encoding, "encode", encode)
    with pytest.raises(NicError, match="no tie explains"):
        nicexport.export(built("ExtraArgument"), tmp_path / "wrong")


def test_the_model_and_compressai_are_left_as_they_were(tmp_path):
    def state():
        return dict(vars(ans.RansDecoder)), dict(vars(ans.RansEncoder)), torch.cuda.synchronize

    net = built("mbt2018").train()
    nn.init.normal_(net.context_prediction.weight, std=0.01)
    before, weights = state(), copy.deepcopy(net.state_dict())
    nicexport.export(net, tmp_path / "b")
    after = state()
    assert [sorted(part) for part in after[:2]] == [sorted(part) for part in before[:2]]
    assert "nictrain" not in ans.RansDecoder.decode_stream.__module__
    assert after[2] is before[2] and net.training
    torch.testing.assert_close(net.state_dict(), weights, rtol=0, atol=0)


def test_a_slope_changes_the_id(tmp_path):
    codecs = []
    for slope in (0.01, 0.9):
        net = built("mbt2018-mean")
        net.h_s[1] = nn.LeakyReLU(slope)
        nicexport.export(net, tmp_path / str(slope))
        codecs.append(nicrun.Codec(tmp_path / str(slope)))
    with pytest.raises(NicError, match="needs model"):
        codecs[0].decode(codecs[1].encode(photo()))


def test_the_command_takes_a_class_its_arguments_and_a_checkpoint(nicexport_cli, tmp_path):
    net = enliven(research.Hyperprior(width=6))
    torch.save(
        {"state_dict": {f"module.{k}": t for k, t in net.state_dict().items()}}, tmp_path / "a"
    )
    flags = "--model", f"{research.__file__}:Hyperprior", "--checkpoint", tmp_path / "a"
    assert "does not fit the model" in nicexport_cli(*flags, "-o", tmp_path / "b").err
    result = nicexport_cli(*flags, "--set", "width=6", "-o", tmp_path / "b")
    assert (
        "stage 1      6 channels at stride 8, predicted scales (gaussian_conditional)" in result.out
    )
    assert "tracing its forward" in result.err
    assert_is_its_own(net, tmp_path / "b", False)


def test_widths_come_from_the_checkpoint_if_the_class_can_read_them(nicexport_cli, made, tmp_path):
    net, folder = made("mbt2018-mean-vbr")
    torch.save(net.state_dict(), tmp_path / "a")
    flags = "--model", "mbt2018-mean-vbr", "--checkpoint", tmp_path / "a", "-o", tmp_path / "b"
    assert Bundle(folder).manifest.model_id in nicexport_cli(*flags).out


def own_run(data, out, model, *more):
    from nictrain._cli import main

    flags = "--model", model, "--data", data, "-o", out, "--batch", 2, "--crop", 64, "--lr", 3e-3
    assert main([str(flag) for flag in (*more, *flags)]) == 0
    losses = [row["validation_loss"] for row in training.metrics(out)]
    assert losses[-1] < 0.8 * losses[0]


def test_a_class_trains_and_resumes_and_its_code_is_never_run_unasked(nicexport_cli, tmp_path):
    data, model = training.make_data(tmp_path), f"{research.__file__}:Hyperprior"
    own_run(data, tmp_path / ".run", model, "--steps", 20, "--set", "model.width=6")
    own_run(data, tmp_path / ".run", model, "--steps", 30, "--resume")
    flags = "--checkpoint", tmp_path / ".run", "-o", tmp_path / "b"
    assert "if you trust that code" in nicexport_cli(*flags).err
    assert "6 channels" in nicexport_cli(*flags, "--model", model).out


@pytest.mark.parametrize("name", ["mbt2018-mean", "bmshj2018-hyperprior-vbr"])
def test_a_light_synthesis_decodes_the_same_files(nicexport_cli, made, tmp_path, name):
    net, folder = made(name)
    torch.save(net.state_dict(), tmp_path / "a")
    flags = "light-synthesis", "--init", tmp_path / "a", "--steps", 60, "--set", "warmup=5"
    own_run(training.make_data(tmp_path), tmp_path / ".run", name, *flags)
    result = nicexport_cli("--model", name, "--checkpoint", tmp_path / ".run", "-o", tmp_path / "b")
    assert Bundle(folder).manifest.model_id in result.out
    data = nicrun.Codec(folder).encode(photo())
    own, fast = (nicrun.Codec(tmp_path / "b", decoder=d).decode(data) for d in (None, "fast"))
    assert gap(own, nicrun.Codec(folder).decode(data)) == 0
    assert np.abs(fast - photo().astype(int)).mean() < np.abs(own - photo().astype(int)).mean()
    assert (tmp_path / "b/synthesis_fast.rows").is_file()


@pytest.mark.parametrize(
    "name", ["elic2022-official", "mbt2018-vbr", "Slices", "RasterMixture", "DimmedElic"]
)
@pytest.mark.filterwarnings("ignore:building TensorRT engines")
def test_engines_compile_for_an_rtx_3090_and_run_on_the_stand_in(made, name, monkeypatch):
    pytest.importorskip(RTX)
    from support import fake_gpu

    bundle = Bundle(made(name)[1])
    for graph in bundle.manifest.graphs:
        assert len(Compilation(Library(RTX), Wire(bundle), graph, 86).engine()) > 1000
    driver, cpu = fake_gpu.install(monkeypatch), nicrun.Codec(bundle.path, "cpu")
    data = cpu.encode(photo(600, 1000) if name == "RasterMixture" else photo())
    for priors in "gpu", "cpu":
        gpu = nicrun.Codec(bundle.path, "tensorrt", priors=priors)
        assert gap(gpu.decode(data), cpu.decode(data)) <= 2
    assert not driver.faults


@pytest.fixture(params=["Slices", "Mixture", "RasterMixture"])
def case(request, made):
    net, folder = made(request.param)
    model = importing.Imported(net)
    model.trace()
    return model, folder


class TestPortability(portability.Checks):
    pass
