import pytest

import nicrun
from nicrun._errors import Notice
from nicrun._reports.metrics import psnr
from support import models
from support.pictures import photo


@pytest.mark.parametrize("size", [(1, 1), (65, 129), (512, 768)])
@pytest.mark.parametrize("family", models.FAMILIES)
def test_a_bundle_gives_the_picture_and_the_rate_of_pytorch(exported, family, size):
    model, folder = exported(family)
    codec, pixels = nicrun.Codec(folder), photo(*size)
    data = codec.encode(pixels, 50 if model.rate else None, lossless=False)
    ideal, expected = models.in_pytorch(model, pixels, 50)
    # A symbol may round the other way, so a few pixels may differ.
    assert psnr(expected, codec.decode(data)) > 45
    # Random weights mispredict, and the coder charges less for that than the estimate does.
    # It charges nothing for last stages of zeros, which is all that one pixel has.
    assert 0.75 * ideal * (size != (1, 1)) < len(data) < 1.02 * ideal + 64


@pytest.mark.parametrize("family", ["tcm", "asymllic", "qarv"])
def test_stages_that_did_not_arrive_take_the_priors_mean(exported, family):
    import torch

    from nictrain._chain.walk import walk

    model, folder = exported(family)
    codec, pixels = nicrun.Codec(folder), photo(128, 128)
    data = codec.encode(pixels, 0 if model.rate else None)
    with pytest.warns(Notice, match="stages arrived") as notices:
        partial = codec.decode(data[: len(data) * 2 // 3], partial=True)
    arrived = int(str(notices[0].message).split(": ")[1].split()[0])
    assert 0 < arrived < len(model.stages())
    image, lmbda = models.as_tensor(pixels, model.align), torch.full((1, 1, 1, 1), 16.0)
    with torch.no_grad():
        symbols = [
            s.symbols * (i < arrived) for i, s in enumerate(walk(model, image, lmbda).stages)
        ]
        latent = walk(model, image, lmbda, symbols=symbols).latent
        expected = models.as_pixels(model.synthesise(latent, lmbda, model.decoders[0]), pixels)
    assert psnr(expected, partial) > 50


def test_lambda_is_an_input_that_quality_maps_onto(exported):
    codec, pixels = nicrun.Codec(exported("qarv")[1]), photo(64, 64)
    middle = ((16 ** (1 / 3) + 2048 ** (1 / 3)) / 2) ** 3
    made = [codec.encode(pixels, lmbda=value) for value in (16, middle, 2048)]
    assert made == [codec.encode(pixels, quality) for quality in (0, 50, 100)]
    with pytest.raises(nicrun.NicError, match="from 16 to 2048"):
        codec.encode(pixels, lmbda=4096)
