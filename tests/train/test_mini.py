import copy

import pytest
import torch
import torch.nn.functional as F

from nicrun._format import manifest
from nicrun._format.quality import to_lambda
from nictrain._chain.walk import walk
from nictrain._cli import main
from nictrain._models import integers, mini
from nictrain._models.mini_context import RATE, whole_quality
from nictrain._weights import checkpoint
from support import models
from support.pictures import gap, noise, photo
from support.training import changed, metrics, train, weights


@pytest.fixture
def model():
    """With every weight moved, so that no layer is still the identity."""
    model = models.tiny("asymllic-mini")
    with torch.no_grad():
        model._begin(models.as_tensor(photo(256, 256), 64))
        for name, parameter in model.named_parameters():
            parameter.add_(torch.randn_like(parameter), alpha=0.1 if "context" in name else 0.01)
    model._settle(list(model.parameters()))
    return model.requires_grad_(False)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1, 1e4])
def test_the_largest_sum_is_exact_in_float32(scale):
    torch.manual_seed(0)
    weight = scale * (1 + torch.rand(64, 1024, 1, 1)) * 2 ** torch.rand(64, 1, 1, 1)
    weight, bias = integers.on_grid(weight, 1e4 * torch.rand(64))
    x = torch.full((1, 1024, 1, 1), float(integers.HIGHEST))
    exact = F.conv2d(x.double(), weight.double(), bias.double()) + integers.HIGHEST
    assert torch.equal((F.conv2d(x, weight, bias) + integers.HIGHEST).double(), exact)


def test_no_quality_is_near_a_tie():
    lambdas = torch.tensor([to_lambda(manifest.Rate(*RATE), q) for q in range(10001)])
    expected = (torch.arange(10001) + 50) // 100 - 50
    for error in -2e-4, 0, 2e-4:
        assert torch.equal(whole_quality(lambdas * (1 + error)).long(), expected)


@pytest.mark.parametrize("pixels", [photo(128, 192), noise(64, 128)])
def test_five_stages_have_the_same_scales_in_any_arithmetic(model, pixels):
    image, lmbda = models.as_tensor(pixels, 64), torch.full((1, 1, 1, 1), 0.1)
    stages = walk(model, image, lmbda).stages
    wide = copy.deepcopy(model).double()
    again = walk(wide, image.double(), lmbda.double(), symbols=[s.symbols for s in stages]).stages
    assert len(stages) == 5
    for ours, theirs in zip(stages[1:], again[1:], strict=True):
        assert torch.equal(ours.prediction.log_scale.double(), theirs.prediction.log_scale)
        assert len(ours.prediction.log_scale.unique()) > 8


@pytest.mark.parametrize("decoder", ["best", "fast"])
def test_flat_colour_passes_through_the_transforms(model, decoder):
    image = (torch.tensor([201, 13, 250]).view(1, 3, 1, 1) / 255).expand(1, 3, 64, 128)
    lmbda = torch.full((1, 1, 1, 1), 0.005)
    x_hat = model.synthesise(model.g_a(image, lmbda).packed(), lmbda, decoder)
    torch.testing.assert_close(x_hat, image, atol=1e-4, rtol=0)


def test_a_cell_keeps_a_fraction_of_a_level(model):
    lmbda, level = torch.full((1, 1, 1, 1), RATE.high), 100.4
    latent = walk(model, torch.full((1, 3, 64, 64), level / 255), lmbda).latent
    assert 255 * model.synthesise(latent, lmbda, "fast").mean() == pytest.approx(level, abs=0.15)


def test_errors_do_not_add_up_over_many_saves():
    model, pixels, errors = models.small("default"), photo(256, 384), []
    for _ in range(8):
        pixels = models.in_pytorch(model, pixels, 90)[1]
        errors.append(gap(pixels, photo(256, 384)))
    assert max(errors) < 2 * errors[0]


@torch.no_grad()
def test_it_starts_from_the_micro_models_transforms():
    origin, model = models.small("guarded"), mini.Mini(mini.Settings()).eval()
    model._inherit(origin)
    image, lmbda = models.as_tensor(photo(64, 128), 64), torch.full((1, 1, 1, 1), 0.01)
    ours, theirs = (
        m.synthesise(m.g_a(image, lmbda).packed(), lmbda, "fast") for m in (model, origin)
    )
    assert (ours - theirs).abs().mean() < 1 / 255


def test_a_run_goes_on_from_its_weights_alone_even_in_float16(data, tmp_path, nictrain_cli):
    run = train("asymllic-mini", data, tmp_path / "a", "--steps", 6, "--set", "shares=1,1,1")
    tensors, facts = checkpoint.read(run / "stage-2.safetensors")
    assert str(data) not in str(facts)
    (leg := tmp_path / "b").mkdir()
    checkpoint.write(leg / "model.safetensors", {k: t.half() for k, t in tensors.items()}, facts)
    assert "give its --data again" in nictrain_cli("asymllic-mini", "-o", leg, "--resume").err
    assert main(["asymllic-mini", "-o", str(leg), "--resume", "--data", str(data)]) == 0
    assert [(row["stage"], row["step"]) for row in metrics(leg)][-2:] == [
        ("perceptual", 4),
        ("perceptual", 6),
    ]
    assert metrics(leg)[-1]["validation_loss"] == pytest.approx(
        metrics(run)[-1]["validation_loss"], rel=0.05
    )
    assert changed(weights(leg), tensors)
