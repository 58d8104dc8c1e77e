"""What a step costs a GPU. PyTorch's meta device stands in: it has no values to read back."""

import contextlib

import pytest
import torch

from nictrain._run.cluster import Cluster
from nictrain._run.watch import Watch
from nictrain._weights import catalogue
from support.steps import CPU, trainer_of

META = torch.device("meta")


def watched(trainer, device, numbers, side=128):
    """The first step, which makes the constants, goes unwatched."""
    image, watches = torch.rand(1, 3, side, side, device=device), []
    trainer.step(image, 1e-4, 0)
    for step in numbers:
        with Watch(device) as watch:
            trainer.step(image, 1e-4, step)
        watches.append(watch)
    return watches


@pytest.mark.parametrize(
    ("size", "stage", "most"),
    [
        ("micro", 0, 3000),
        ("micro", -2, 3000),
        ("micro", -1, 6600),
        ("mini", -2, 4100),
        ("mini", -1, 7700),
    ],
)
def test_a_step_of_our_own_models_is_few_operators_and_never_waits(size, stage, most):
    """The last stage has the perceptual loss. One of these steps also refreshes SOAP's bases."""
    trainer = trainer_of(f"asymllic-{size}", CPU, stage, None, tiled_share=1)
    trainer.objective.draw_cut = lambda image: 2
    for watch in watched(trainer, CPU.device, (58, 59)):
        assert 1000 < watch.count <= most
        assert watch.obstacles == []


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        (catalogue.DEFAULT, {"distortion": "perceptual"}),
        ("asymllic-nano", {"ema": 0.9, "regularizer": True, "source_model": "masked"}),
        ("qarv", {"precision": "fp16"}),
        ("dcvc-rt", {}),
        ("tcm", {}),
    ],
)
def test_no_step_copies_from_the_host_or_reads_back(monkeypatch, recipe, changes):
    monkeypatch.setattr(torch, "autocast", lambda *a, **k: contextlib.nullcontext())
    monkeypatch.setattr("nictrain._run.optimizer._FUSES", ("meta",))
    monkeypatch.setattr(torch, "_fused_adam_", lambda *a, **k: None)  # Meta lacks its tensor rate.
    trainer = trainer_of(recipe, Cluster(META), tiled_share=0, **changes)
    assert watched(trainer, META, [40])[0].obstacles == []


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (lambda x: x.sum().item(), "waits"),
        (lambda x: x[x > 0], "waits"),
        (lambda x: x.nonzero(), "waits"),
        (lambda x: x.new_tensor([1.0]), "host"),
        (lambda x: x.to("meta"), "host"),
    ],
)
def test_the_watch_notices_each_tie_to_the_host(fault, named):
    x = torch.ones(3)
    with Watch(x.device) as watch:
        fault(x)
    assert named in watch.obstacles[0]
