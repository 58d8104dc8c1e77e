"""Small models with random weights, scaled so that their symbols and scales vary."""

import numpy as np
import torch
from torch import nn

import nictrain
from nicrun._format import manifest
from nicrun._format.quality import DEFAULT, to_lambda
from nictrain._chain.walk import walk
from nictrain._weights import catalogue, checkpoint

from .pictures import photo

SHIPPED = {
    "default": "asymllic-mini",
    "guarded": "asymllic-micro",
    "asymllic-nano": "asymllic-nano",
}
FAMILIES = (*SHIPPED, "tcm", "asymllic", "qarv", "wavefront")


class Wavefront(nictrain.Model):
    """One autoregressive stage, so that wavefronts are tested without CompressAI."""

    name, align = "wavefront", 16
    taps = tuple((y, x) for y in (-2, -1, 0) for x in range(-2, 3) if (y, x) < (0, 0))

    def __init__(self):
        super().__init__()
        self.g_a, self.g_s = nn.Conv2d(3, 6, 16, 16), nn.ConvTranspose2d(6, 3, 16, 16)
        self.context = nn.Conv2d(6 * len(self.taps) + 1, 12, 1)

    def analyse(self, image, lmbda):
        return {"y": 12 * self.g_a(image)}

    def stages(self):
        def predict(context, guide):
            return nictrain.Prediction(
                *self.context(torch.cat([context / 4, guide], 1)).chunk(2, 1)
            )

        def absorb(state, value):
            state["y"] = value

        density, guide = nictrain.Gaussian(), lambda state: state["grid"] + 1
        return [
            nictrain.WavefrontStage(density, self.taps, guide, predict, lambda f, s: f["y"], absorb)
        ]

    def latent(self, state):
        return state["y"]

    def synthesise(self, latent, lmbda, decoder):
        return self.g_s(latent) + 0.5


class Plain(nictrain.Model):
    """One stage with a density for each channel. `gain` sets its rate."""

    name, align = "plain", 16

    def __init__(self, gain=12.0, bands=0):
        super().__init__()
        torch.manual_seed(0)
        self.g_a, self.g_s = (
            nn.Conv2d(bands or 3, 6, 16, 16),
            nn.ConvTranspose2d(6, bands or 3, 16, 16),
        )
        self.density, self.bands = nictrain.Factorized(6), bands
        self.gain = nn.Parameter(torch.tensor(gain))

    def analyse(self, image, lmbda):
        return {"y": self.gain * self.g_a(image)}

    def stages(self):
        def absorb(state, value, symbols):
            state["y"] = value

        nothing = nictrain.Prediction(None)
        return [nictrain.Stage(self.density, lambda _: nothing, lambda f, *_: f["y"], absorb)]

    def latent(self, state):
        return state["y"] * (12 / self.gain)

    def synthesise(self, latent, lmbda, decoder):
        return self.g_s(latent) + 0.5


def tiny(name, **changes):
    torch.manual_seed(0)
    return catalogue.build(name, catalogue.settings_for(name, "tiny", changes)).eval()


@torch.no_grad()
def small(family, **changes):
    if family in SHIPPED:
        return checkpoint.load(checkpoint.shipped(SHIPPED[family]))
    if family == "wavefront":
        torch.manual_seed(0)
        return Wavefront().eval()
    model = tiny(family, **changes)
    if family == "asymllic-micro":
        model._begin(as_tensor(photo(256, 256), model.align))
    for name, parameter in model.named_parameters():
        if family == "qarv" and name.endswith("gamma"):
            parameter.fill_(0.3)
        elif name.startswith(("g_a.9.", "h_a.3.")) or ".posterior.weight" in name:
            parameter.mul_(15)
        elif name.startswith("context.cc_scale") and name.endswith("4.bias"):
            parameter.uniform_(0.5, 3)
        elif name.endswith("relative_position_params"):
            parameter.normal_()
    return model


def as_tensor(pixels, align, dtype=torch.float32):
    missing = [(0, -size % align) for size in pixels.shape[:2]]
    padded = np.pad(pixels, [*missing, (0, 0)], "edge")
    return torch.from_numpy(padded).permute(2, 0, 1)[None].to(dtype) / 255


def as_pixels(x_hat, like):
    pixels = (x_hat[0] * 255).round().clamp(0, 255).byte().permute(1, 2, 0).numpy()
    return pixels[: like.shape[0], : like.shape[1]]


@torch.no_grad()
def in_pytorch(model, pixels, quality=DEFAULT):
    """The model's own estimate of the bytes, and its picture."""
    rate = model.rate and manifest.Rate(*model.rate, model._stepped)
    lmbda = torch.full((1, 1, 1, 1), to_lambda(rate, 100 * quality))
    result = walk(model, as_tensor(pixels, model.align), lmbda)
    x_hat = model.synthesise(result.latent, lmbda, model.default_decoder or model.decoders[0])
    return result.bits.item() / 8, as_pixels(x_hat, pixels)
