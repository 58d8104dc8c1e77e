import copy
import json
import re
import sys

import pytest
import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

import nicexport
import nicrun
from nicexport import _cli, _select
from nicrun import NicError
from nicrun._format.bundle import SHIPPED, Bundle
from nictrain._weights import checkpoint
from support import models
from support.pictures import ROOT, gap, photo


@pytest.mark.parametrize(
    ("model", "bundle"),
    [
        ("asymllic", "asymllic-mini"),
        ("asymllic --tune psnr", "asymllic-mini-psnr"),
        ("asymllic-micro", "asymllic-micro"),
        pytest.param(
            "asymllic-micro --tune psnr", "asymllic-micro-psnr", marks=pytest.mark.full_size
        ),
        ("asymllic-nano", "asymllic-nano"),
    ],
)
def test_a_shipped_checkpoint_exports_to_its_shipped_model(nicexport_cli, tmp_path, model, bundle):
    status, out, _ = nicexport_cli("--model", *model.split(), "-o", tmp_path / "b")
    assert status == 0
    assert f"model id {Bundle(SHIPPED[bundle]).manifest.model_id}" in out
    codec = nicrun.Codec(SHIPPED[bundle])
    assert all(word in out for word in ("prior_1", "encoder", "decoder fast", "FP16 costs at most"))
    data = codec.encode(photo())
    assert gap(nicrun.Codec(tmp_path / "b").decode(data), codec.decode(data)) <= 1


def test_a_setting_of_an_earlier_model_still_selects_it():
    def selected(*flags):
        flags = "--model", "asymllic", "--random-weights", *flags
        return _select.models_from(_cli._parser().parse_args(flags))[0].name

    assert selected() == "asymllic-mini"
    assert selected("--size", "micro") == "asymllic-micro"
    assert selected("--set", "context_expansion=2") == selected("--size", "nano") == "asymllic-nano"


def test_the_shipped_model_is_within_its_budgets(nicrun_cli):
    facts = json.loads(nicrun_cli("info", "--json").out)
    assert facts["decode_kmac_per_pixel"]["fast"] <= 8
    assert facts["bytes"] + checkpoint.shipped("asymllic-mini").stat().st_size <= 40e6
    assert not facts["random_weights"]


def test_the_id_follows_the_prior_and_the_encoder_and_not_the_decoders(exported, tmp_path):
    model, folder = exported("wavefront")
    original = Bundle(folder).manifest.model_id
    changed = models.small("wavefront")
    changed.g_s.bias.data += 0.1
    changed.decoders = ("one", "two")
    assert nicexport.export(changed, tmp_path / "a") == original
    changed.context.bias.data[0] += 1e-3
    second = nicexport.export(changed, tmp_path / "b")
    changed.g_a.bias.data += 0.1
    assert len({original, second, nicexport.export(changed, tmp_path / "c")}) == 3
    assert all(parameter.requires_grad for parameter in model.parameters())


class FrozenSize(models.Wavefront):
    def synthesise(self, latent, lmbda, decoder):
        return super().synthesise(latent * int(latent.shape[3]) / 12, lmbda, decoder)


class FrozenPrior(models.Wavefront):
    def analyse(self, image, lmbda):
        return super().analyse(image + 0.1 * (int(image.shape[2]) > 128), lmbda)


class Misaligned(models.Wavefront):
    def synthesise(self, latent, lmbda, decoder):
        return super().synthesise(latent, lmbda, decoder)[:, :, 1:]


@pytest.mark.parametrize(
    ("kind", "message"),
    [(FrozenSize, "disagrees with PyTorch.*decoder"), (FrozenPrior, "disagrees with PyTorch.*stage 0"),
     (Misaligned, "not in proportion"), (nn.Identity, "with @nictrain.likelihood")],
)  # fmt: skip
def test_an_export_that_would_be_wrong_fails_and_leaves_nothing(tmp_path, kind, message):
    with pytest.raises(NicError, match=message):
        nicexport.export(kind(), tmp_path / "out" / "b")
    assert list((tmp_path / "out").iterdir()) == []


def test_only_a_bundle_is_replaced_and_only_when_asked(tmp_path):
    model = models.small("wavefront")
    nicexport.export(model, tmp_path / "b")
    with pytest.raises(NicError, match="--force"):
        nicexport.export(model, tmp_path / "b")
    with pytest.raises(NicError, match="disagrees"):
        nicexport.export(FrozenSize(), tmp_path / "b", force=True)
    assert (
        nicexport.export(model, tmp_path / "b", force=True)
        == Bundle(tmp_path / "b").manifest.model_id
    )
    (tmp_path / "b/notes.json").write_text("mine")
    with pytest.raises(NicError, match="would be lost"):
        nicexport.export(model, tmp_path / "b", force=True)
    with pytest.raises(NicError, match="not a bundle"):
        nicexport.export(model, tmp_path, force=True)


def test_the_manuals_example_exports_and_round_trips(nicexport_cli, tmp_path, monkeypatch):
    source = re.search(
        r"```python\n(# my_codec.py.*?)```", (ROOT / "docs/export.md").read_text(), re.S
    )
    (tmp_path / "my_codec.py").write_text(source[1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    model = __import__("my_codec").MyCodec()
    torch.save(model.state_dict(), "mine.pt")
    assert (
        nicexport_cli("--model", "my_codec:MyCodec", "--checkpoint", "mine.pt", "-o", "b").status
        == 0
    )
    codec = nicrun.Codec("b")
    for size in ((1, 1), (65, 129), (512, 768)):
        assert (
            gap(codec.decode(codec.encode(photo(*size))), models.in_pytorch(model, photo(*size))[1])
            <= 2
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("--model tcm", "--checkpoint FILE or --random-weights"),
        ("--model asymllic --size paper", "no weights ship"),
        ("--model asymllic-nano --tune psnr", "one set of weights"),
        ("--model tcm --tune psnr", "shipped weights of --model asymllic"),
        ("--model vgg", "--list"),
        ("--model tcm --size huge --random-weights", "small, medium"),
        ("--model tcm --random-weights --set n=wide", "whole number"),
        ("--model tcm --random-weights --set slices=0", "make no tcm model"),
        ("--model tcm --zoo-quality 3", "CompressAI"),
        (
            f"--model tcm --checkpoint {checkpoint.shipped('asymllic-nano')}",
            "looks like a asymllic-nano checkpoint",
        ),
        ("--model no.such:thing", "cannot import"),
        ("--model asymllic --engine voodoo2", "not known"),
    ],
)
def test_a_refusal_is_one_line(nicexport_cli, tmp_path, call, message):
    status, _, err = nicexport_cli(*call.split(), "-o", tmp_path / "b")
    assert (status, err.count("\n")) == (1, 1)
    assert message in err


def test_the_list_names_every_model(nicexport_cli):
    out = nicexport_cli("--list").out
    assert all(name in out for name in ("tcm", "qarv", "cheng2020-attn", "module:Class"))


def test_the_cost_is_that_of_a_large_picture(exported):
    """The nano synthesis pads its maps, which on the traced sizes is a fifth of its work."""
    model, folder = exported("asymllic-nano")
    latent, lmbda = torch.zeros(1, 96, 256, 256, device="meta"), torch.ones(1, 1, 1, 1)
    with FlopCounterMode(display=False) as counter:
        copy.deepcopy(model).to("meta").synthesise(latent, lmbda.to("meta"), "fast")
    stated = Bundle(folder).manifest.graphs["synthesis_fast"].macs_per_pixel
    assert stated == pytest.approx(counter.get_total_flops() / 2 / 2048**2, rel=0.03)
