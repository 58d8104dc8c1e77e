"""A run, a checkpoint, a bundle and a pack of version 0.2 go on working."""

from dataclasses import replace

import pytest
import safetensors.torch
import torch

import nicexport
import nicrun
from nicrun._images.sample import picture
from nictrain._cli import main
from nictrain._recipes.plan import build
from nictrain._run import run_folder
from nictrain._run.soap import Soap
from nictrain._run.trainer import Trainer, under
from nictrain._weights import checkpoint
from support import release, training
from support.pictures import gap
from support.steps import CPU


@pytest.fixture
def stored(tmp_path):
    return release.trained_with_the_second(tmp_path / "stored")


def resumed(run, **changes):
    plan, _, state = run_folder.load(run)
    plan = replace(plan, settings=replace(plan.settings, **changes))
    model = build(plan.phases[-1], None)
    model.load_state_dict(under("model", state))
    trainer = Trainer(model, plan, plan.phases[-1], CPU)
    trainer.load(state)
    return trainer, state


def test_all_of_a_runs_state_is_taken_up(stored):
    trainer, state = resumed(stored / "run")
    ours = trainer.state()
    fixed = {f"scaler/{name}" for name in ("backoff_factor", "growth_factor", "growth_interval")}
    assert state.keys() - ours.keys() == fixed
    assert all(ours[key].equal(state[key].float()) for key in state.keys() - fixed)


def test_its_next_step_is_the_one_that_the_release_took(stored, monkeypatch):
    """But for SOAP's bases, which take their turns to be refreshed in another order."""
    monkeypatch.setattr(Soap, "refresh", lambda self, step: None)
    trainer, state = resumed(stored / "run", precision="fp32")
    torch.manual_seed(0)
    trainer.step(torch.rand(2, 3, 64, 64), 1e-3, 24)
    moves = torch.cat(
        [(p - state[f"model/{key}"]).flatten() for key, p in trainer.model.named_parameters()]
    )
    expected = safetensors.torch.load_file(stored / "next-step.safetensors")["moves"].float()
    assert (moves - expected).norm() < 0.02 * expected.norm()


def test_the_command_finishes_it(stored, tmp_path):
    (data := tmp_path / "data").mkdir()
    flags = "-o", stored / "run", "--data", training.make_data(data), "--device", "cpu"
    assert main(["asymllic-nano", "--resume", *map(str, flags)]) == 0
    assert training.metrics(stored / "run")[-1]["step"] == 32


@pytest.mark.parametrize("graphs", ["", "onnx"])
def test_its_bundle_decodes_and_encodes(stored, monkeypatch, graphs):
    monkeypatch.setenv("NIC_GRAPHS", graphs)
    codec = nicrun.Codec(stored / "bundle", "cpu")
    release.assert_decodes(codec, "mine", stored)
    again = codec.decode(codec.encode(picture(40, 70), 80, lossless=False))
    assert gap(again, codec.decode((stored / "mine.nic").read_bytes())) <= 1


def test_its_file_decodes_after_its_checkpoint_is_exported_again(stored):
    nicexport.export(checkpoint.load(stored / "run"), stored / "again")
    release.assert_decodes(nicrun.Codec(stored / "again", "cpu"), "mine", stored)


@pytest.mark.parametrize("graphs", ["", "onnx"])
def test_its_pack_decodes(stored, monkeypatch, graphs):
    monkeypatch.setenv("NIC_GRAPHS", graphs)
    codec = nicrun.Codec(stored / "mine.nicm")
    release.assert_decodes(codec, "mine", stored)
    with pytest.raises(nicrun.NicError, match="only decodes"):
        codec.encode(picture(40, 70))
