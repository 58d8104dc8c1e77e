import copy

import pytest
import torch

from nictrain._losses import regularizer
from nictrain._losses.regularizer import SourceModel
from nictrain._recipes import plan as _plan
from nictrain._recipes.table import Settings
from nictrain._run import run_folder
from nictrain._run.cluster import Cluster
from nictrain._run.trainer import Trainer
from support import models
from support.training import changed, train, weights


def test_the_term_is_log_q_and_so_falls_as_the_picture_gets_harder_to_predict():
    source, x = SourceModel(masked=False, floor=0.01), torch.rand(1, 3, 16, 16)
    near, far = (source.term(x, x + error) for error in (0.01, 0.2))
    assert far < near < 0
    assert near == -source(x, x + 0.01)


@pytest.mark.parametrize("masked", [False, True])
def test_a_pixel_is_predicted_only_from_the_pixels_before_it(masked):
    source, x = SourceModel(masked, 1e-9), torch.rand(1, 3, 9, 9, requires_grad=True)
    torch.nn.init.normal_(source.head[-1].weight)
    outputs = torch.cat(source.predict(x, torch.rand(1, 3, 9, 9)), 1)[0, :, 4, 4].sum()
    (outputs + 0 * x.sum()).backward()
    expected = torch.zeros(9, 9, dtype=torch.bool)
    expected[2:4, 2:7] = expected[4, 2:4] = masked
    assert torch.equal(x.grad[0].abs().sum(0) > 0, expected)


def test_the_source_model_matches_the_codec():
    for model, masked, alpha in ((models.tiny("tcm"), False, 0.1), (models.Wavefront(), True, 1.0)):
        source, chosen = regularizer.matching(model, Settings(1))
        assert (source.context is not None, chosen) == (masked, alpha)


def trainer_for(data, index=0, name="qarv", **changes):
    plan, _ = _plan.make(name, data, changes, "tiny")
    return Trainer(models.tiny(name), plan, plan.phases[index], Cluster(torch.device("cpu")))


def test_neither_loss_moves_the_others_weights(data):
    image, ends = torch.rand(2, 3, 64, 64), {}
    for alpha in (None, 0, 1):
        trainer = trainer_for(data, regularizer=alpha is not None, alpha=alpha)
        start = copy.deepcopy(trainer.source)
        torch.manual_seed(0)
        trainer.step(image, 1e-3, 0)
        ends[alpha] = trainer
    assert changed(start.state_dict(), ends[1].source.state_dict())
    assert not changed(ends[0].source.state_dict(), ends[1].source.state_dict())
    assert not changed(ends[None].model.state_dict(), ends[0].model.state_dict())
    assert changed(ends[0].model.state_dict(), ends[1].model.state_dict())


def test_the_term_pulls_against_the_distortion(data):
    image, gradients = torch.rand(2, 3, 64, 64), []
    for alpha in (0, 1):
        trainer = trainer_for(data, regularizer=True, alpha=alpha, clip=0)
        trainer.step(image, 0, 0)
        gradients.append(trainer.model.dec_blocks[-1][0].bias.grad)
    assert gradients[0] @ (gradients[1] - gradients[0]) < 0


def test_a_stage_with_no_rate_term_has_no_regularizer(data):
    sources = [trainer_for(data, i, "asymllic-nano", regularizer=True).source for i in range(3)]
    assert [source is not None for source in sources] == [True, False, True]


def test_nothing_of_it_reaches_the_weights_that_are_exported(data, tmp_path):
    run = train("qarv", data, tmp_path, "--steps", 1, "--regularizer", 0.5)
    assert "source/guide.weight" in run_folder.load(run)[2]
    assert weights(run).keys() == models.tiny("qarv").state_dict().keys()
