"""Captured steps, on a twin of CUDA graphs. test_on_a_gpu.py has the real ones."""

import random

import numpy as np
import pytest
import torch
from torch import nn

from nictrain._run import replay
from nictrain._run.cluster import Cluster
from support import models
from support.steps import CPU, TwinRecorder, WithTwinGraphs, take_steps, trainer_of
from support.training import arguments, changed

TWIN = WithTwinGraphs(CPU.device)


def both_ways(make, numbers, **how):
    """The trainer that had graphs, once it is known to end exactly as an eager one does."""
    trainers, losses = [], []
    for cluster in CPU, TWIN:
        random.seed(0), np.random.seed(0), torch.manual_seed(0)
        trainers.append(make(cluster))
        losses.append(take_steps(trainers[-1], numbers, **how).nan_to_num(-1))
    assert losses[0].equal(losses[1])
    assert changed(*(trainer.state() for trainer in trainers)) == set()
    return trainers[1]


def test_replayed_steps_end_where_eager_ones_do():
    def make(cluster):
        trainer = trainer_of("asymllic-micro", cluster, ema=0.9, regularizer=True)
        trainer.objective.draw_cut = lambda image: 2 if torch.initial_seed() % 2 else None
        return trainer

    replayer = both_ways(make, range(34, 44), side=128).replayer
    assert (replayer.trouble, len(replayer.trusted)) == ("", 4)


class Own(models.Wavefront):
    def __init__(self, quirk):
        super().__init__()
        self.quirk, self.calls = quirk, 0
        self.register_buffer("seen", torch.zeros(()))

    def analyse(self, image, lmbda):
        return super().analyse(image * self.quirk(self, image), lmbda)


def counts(model, image):
    model.calls += 1
    return 1 + model.calls / 10


def rebinds(model, image):
    model.g_a.weight.data = model.g_a.weight.data * 0.9
    return 1


def with_quirk(quirk, **changes):
    return lambda cluster: trainer_of("qarv", cluster, model=Own(quirk), **changes)


@pytest.mark.parametrize("optimizer", ["adam", "soap"])
def test_a_replayed_step_is_skipped_if_it_is_not_finite(optimizer):
    def spoils_the_fifth(model, image):
        return 1 + 0 / (model.seen.add_(1) - 5).detach()

    make = with_quirk(spoils_the_fifth, optimizer=optimizer, ema=0.9)
    trainer = both_ways(make, range(4))
    before = {key: tensor.clone() for key, tensor in trainer.state().items()}
    assert "update" in trainer.replayer.trusted
    assert take_steps(trainer, [6]).isnan()
    assert changed(before, trainer.state()) == {"model/seen"}
    assert take_steps(trainer, [7]).isfinite()
    assert "model/g_a.weight" in changed(before, trainer.state())


@pytest.mark.parametrize(
    ("quirk", "named"),
    [
        (lambda model, image: image.mean().item(), "waits for the device"),
        (lambda model, image: torch.tensor(2.0), "the host's"),
        (lambda model, image: 1 + (random.random() < 1e-9), "Python's random"),
        (lambda model, image: 1 + np.random.rand(), "numpy's random"),
        (counts, "changes calls"),
        (rebinds, "changes g_a.weight"),
        (lambda model, image: 1 + torch.initial_seed(), "differed"),
    ],
)
def test_a_model_that_a_graph_cannot_hold_runs_eagerly(quirk, named):
    replayer = both_ways(with_quirk(quirk), range(5)).replayer
    assert named in replayer.trouble
    assert not replayer.trusted


def test_a_graph_is_checked_again_now_and_then(monkeypatch):
    monkeypatch.setattr(replay, "_CHECK_EVERY", 6)
    later = with_quirk(lambda model, image: 1 + (torch.initial_seed() >= 5))
    assert "differed" in both_ways(later, range(7)).replayer.trouble


@pytest.mark.parametrize("fails", ["capture", "replay"])
def test_a_step_that_fails_midway_is_taken_again(monkeypatch, fails):
    def capture(self, part):
        def fail():
            part()
            raise torch.OutOfMemoryError("out of memory\nand advice")

        return fail() if fails == "capture" else fail

    monkeypatch.setattr(TwinRecorder, "capture", capture)
    make = with_quirk(lambda model, image: model.seen.add_(1).clone())
    assert both_ways(make, range(4)).replayer.trouble == "out of memory"


def test_the_command_says_once_why_it_has_no_graph(nictrain_cli, data, tmp_path, monkeypatch):
    monkeypatch.setattr(Cluster, "recorder", lambda self: TwinRecorder())
    monkeypatch.setattr(nn.GELU, "forward", lambda self, x: x * x.isfinite().all().item())
    status, _, err = nictrain_cli(*arguments("qarv", data, tmp_path / "run", "--steps", 4))
    assert (status, err.count("with no CUDA graph")) == (0, 1)
