"""`pytest -m gpu`. These have never run: the project has no GPU."""

import re

import pytest
import torch

from nictrain._run.cluster import Cluster
from nictrain._run.replay import CudaRecorder
from nictrain._weights import catalogue
from support.steps import WithNoGraphs, take_steps, trainer_of

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="PyTorch finds no NVIDIA GPU"),
]
GPU = torch.device("cuda", 0)


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        (catalogue.DEFAULT, {}),
        (catalogue.DEFAULT, {"distortion": "perceptual", "precision": "bf16"}),
        ("qarv", {"regularizer": True}),
    ],
)
def test_a_captured_step_does_what_an_eager_one_does(recipe, changes):
    """Each step starts from one state, as SOAP's bases would magnify any rounding over many."""
    captured, eager = (
        trainer_of(recipe, kind(GPU), tiled_share=0, **changes) for kind in (Cluster, WithNoGraphs)
    )
    take_steps(captured, range(12), GPU)
    assert captured.replayer.trouble == ""
    assert len(captured.replayer.trusted) >= 2
    for step in 12, 13:
        before = {key: tensor.clone() for key, tensor in captured.state().items()}
        for key, tensor in eager.state().items():
            tensor.copy_(before[key])
        losses = [take_steps(one, [step], GPU).item() for one in (captured, eager)]
        assert losses[0] == pytest.approx(losses[1], rel=1e-3)
        # Where a gradient is only rounding, an optimiser still takes a full step, any way.
        for pattern, allowed in ("/momentum|/exp_avg$", 0.05), ("^model/", 0.5):
            keys = [key for key in before if re.search(pattern, key)]
            ours, theirs = (
                torch.cat([(state[key] - before[key]).flatten() for key in keys])
                for state in (captured.state(), eager.state())
            )
            assert (ours - theirs).norm() < allowed * theirs.norm()


@pytest.mark.filterwarnings("ignore:Synchronization debug mode")
def test_a_captured_step_never_waits_for_the_gpu():
    trainer = trainer_of(catalogue.DEFAULT, Cluster(GPU), tiled_share=0)
    take_steps(trainer, range(4), GPU)
    image = torch.rand(2, 3, 64, 64, device=GPU)
    torch.cuda.set_sync_debug_mode("error")
    try:
        losses = [trainer.step(image, 1e-4, step) for step in range(4, 60)]
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert trainer.replayer.trouble == ""
    assert losses[-1] < losses[0]


def test_a_wait_is_refused_before_it_can_spoil_a_capture():
    x = torch.ones(1, device=GPU)
    with pytest.raises(RuntimeError, match="synchronizing"):
        CudaRecorder().rehearse(x.item, may_wait=False)
    assert x.item() == 1
