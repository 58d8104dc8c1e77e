import signal
import subprocess
import sys

import pytest
import torch

from nictrain._cli import main
from nictrain._losses.objective import Objective
from nictrain._run import run_folder
from nictrain._run.trainer import Trainer
from support.training import arguments, changed, metrics, train, weights

FLAGS = "--steps", 12, "--set", "shares=2,1,1", "--set", "ema=0.9", "--regularizer", "--threads", 1


@pytest.fixture(scope="module")
def unbroken(data, tmp_path_factory):
    threads = torch.get_num_threads()
    yield weights(train("asymllic-nano", data, tmp_path_factory.mktemp("run"), *FLAGS))
    torch.set_num_threads(threads)


@pytest.mark.parametrize(
    ("number", "step"), [(signal.SIGINT, 3), (signal.SIGTERM, 6), (signal.SIGINT, 11)]
)
def test_a_stopped_run_resumes_to_the_same_weights(
    data, tmp_path, unbroken, monkeypatch, number, step
):
    calls, real = [], Trainer.step

    def counted(*args):
        calls.append(1)
        if len(calls) == step:
            signal.raise_signal(number)
        return real(*args)

    monkeypatch.setattr(Trainer, "step", counted)
    assert main(arguments("asymllic-nano", data, tmp_path, *FLAGS)) == 128 + number
    assert main(["asymllic-nano", "-o", str(tmp_path), "--resume", "--threads", "1"]) == 0
    assert len(calls) == 12
    assert weights(tmp_path).keys() == unbroken.keys()
    assert changed(weights(tmp_path), unbroken) == set()


def test_a_run_killed_while_it_saves_resumes_to_the_same_weights(data, tmp_path, unbroken):
    script = """
import itertools, os, sys
from nictrain._cli import main
count = itertools.count()
os.fsync = lambda _: next(count) == 10 and os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""
    flags = arguments("asymllic-nano", data, tmp_path, *FLAGS, "--set", "save_seconds=0")
    assert subprocess.run([sys.executable, "-c", script, *flags]).returncode == -9
    assert 0 < run_folder.load(tmp_path)[1].step < 6
    assert main([*flags, "--resume"]) == 0
    assert changed(weights(tmp_path), unbroken) == set()


def test_a_run_goes_on_in_another_precision(data, tmp_path):
    train("asymllic-nano", data, tmp_path, "--steps", 4, "--precision", "bf16")
    train("asymllic-nano", data, tmp_path, "--resume", "--steps", 6, "--precision", "fp32")
    plan, position, _ = run_folder.load(tmp_path)
    assert (plan.settings.precision, position.step) == ("fp32", 6)


def test_a_folder_is_never_overwritten_unasked(nictrain_cli, data, tmp_path):
    flags = arguments("qarv", data, tmp_path, "--steps", 1)
    (tmp_path / "notes.txt").write_text("mine")
    assert "not an empty folder" in nictrain_cli(*flags).err
    assert nictrain_cli(*flags, "--force").status == 0
    assert "holds a run" in nictrain_cli(*flags).err
    assert "cannot change seed" in nictrain_cli(*flags, "--resume", "--seed", 5).err
    assert nictrain_cli(*flags[:-1], 2, "--resume").status == 0
    assert (metrics(tmp_path)[-1]["step"], (tmp_path / "notes.txt").read_text()) == (2, "mine")


@pytest.mark.parametrize("bad_steps", [{1}, range(2, 99)])
def test_a_loss_that_is_not_finite_never_reaches_a_checkpoint(
    nictrain_cli, data, tmp_path, monkeypatch, bad_steps
):
    calls, real = [], Objective.forward

    def spoiled(self, *args):
        scores = real(self, *args)
        calls.extend([1] * self.training)
        bad = self.training and len(calls) in bad_steps
        return scores._replace(loss=scores.loss + float("inf")) if bad else scores

    monkeypatch.setattr(Objective, "forward", spoiled)
    monkeypatch.setattr("nictrain._run.loop._MAX_SKIPS_IN_A_ROW", 3)
    status, _, err = nictrain_cli(
        *arguments("qarv", data, tmp_path, "--steps", 6, "--set", "save_seconds=0")
    )
    _, position, state = run_folder.load(tmp_path)
    assert all(tensor.isfinite().all() for tensor in state.values())
    if len(bad_steps) == 1:
        assert (status, position.step, position.skipped_steps) == (0, 6, 1)
    else:
        assert (status, position.step) == (1, 1)
        assert "not finite for 3 steps" in err
