import pytest
import torch

from nictrain._chain.walk import walk
from nictrain._losses import perceptual
from nictrain._models.micro_blocks import Up
from nictrain._models.micro_context import unless_faint
from nictrain._weights import checkpoint
from support import models
from support.pictures import photo
from support.training import changed, train, weights


def test_the_recipe_runs_five_stages_and_leaves_frozen_weights_alone(data, tmp_path):
    flags = "--steps", 10, "--set", "shares=1,1,1,1,1", "--precision", "bf16"
    run = train("asymllic-micro", data, tmp_path / "run", *flags)
    paths = [run / f"stage-{n}.safetensors" for n in range(1, 6)]
    stages = list(map(weights, paths))
    moved = [{key.split(".")[0] for key in changed(*stages[i : i + 2])} for i in range(4)]
    prior = {"h_a", "thumbnail", "context"}
    assert moved == [set(), prior, prior | {"g_a", "g_s"}, prior | {"g_a", "g_s"}]
    assert [checkpoint.load(path)._tune for path in paths[3:]] == ["psnr", "perceptual"]


@pytest.mark.parametrize("stride", [2, 4])
def test_training_upsamples_as_the_export_does(stride):
    torch.manual_seed(0)
    up, x = Up(7, 5, stride, 1.5), torch.randn(2, 7, 3, 6)
    up.settle()
    torch.testing.assert_close(up.train()(x), up.eval()(x))


@pytest.mark.parametrize("family", ["default", "guarded"])
@torch.no_grad()
def test_bf16_costs_the_picture_nothing_at_the_highest_quality(family):
    model, image = models.small(family).train(), models.as_tensor(photo(128, 128), 64)
    image[..., 64:] = torch.tensor([201, 13, 250]).view(3, 1, 1) / 255
    lmbda, errors = torch.full((1, 1, 1, 1), model.rate.high), []
    for mixed in False, True:
        with torch.autocast("cpu", torch.bfloat16, enabled=mixed):
            x_hat = model.synthesise(walk(model, image, lmbda).latent, lmbda, "best")
        assert x_hat.dtype == torch.float32
        errors.append((x_hat - image).square().mean().item())
    assert errors[1] == pytest.approx(errors[0], rel=0.03)


def test_only_a_few_symbols_of_one_are_dropped():
    targets = torch.full((4, 10, 100, 100), 0.3)
    targets[1, 0, 0, :90] = -1.4
    targets[2, 0, :2, :55] = 0.6
    targets[3, 0, 0, 0] = -1.6
    kept = unless_faint(targets)
    assert not kept[:2].any() and torch.equal(kept[2:], targets[2:])


def test_texture_hides_an_error_and_a_lone_edge_hardly_does():
    flat = torch.full((1, 3, 64, 64), 0.5)
    edge, stripes, error = flat.clone(), flat.clone(), torch.zeros_like(flat)
    edge[..., 34:], stripes[..., 2::4], error[:, :, 16:48, 32] = 0.9, 0.9, 0.02
    on_flat, by_edge, in_stripes = (
        perceptual.errors(image, image + error)[1].item() for image in (flat, edge, stripes)
    )
    assert by_edge > 0.6 * on_flat and in_stripes < 0.4 * on_flat


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_perceptual_loss_compiles_whole_and_without_a_warning():
    image, lmbda = models.as_tensor(photo(64, 128), 64), torch.tensor([0.01])
    arguments = image, image.roll(1, 3), lmbda
    compiled = torch.compile(perceptual.distortion, backend="eager", fullgraph=True)
    torch.testing.assert_close(compiled(*arguments), perceptual.distortion(*arguments))
