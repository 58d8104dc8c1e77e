"""Adapters around live CompressAI models. They call its modules, so subclasses work too."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .._chain.densities import Gaussian, lower_bound
from .._chain.protocol import Features, Model, Prediction, Stage, State, WavefrontStage
from .._errors import NicTrainError

# Subclasses come before their bases.
CLASSES = {
    "cheng2020-attn": "Cheng2020Attention",
    "cheng2020-anchor": "Cheng2020Anchor",
    "mbt2018": "JointAutoregressiveHierarchicalPriors",
    "mbt2018-mean": "MeanScaleHyperprior",
    "bmshj2018-hyperprior": "ScaleHyperprior",
    "bmshj2018-factorized": "FactorizedPrior",
}


@dataclass(frozen=True)
class Settings:
    n: int = 128
    m: int = 192  # Cheng's models have m = n.


TINY = Settings(12, 12)


def _library(part: str) -> Any:
    try:
        return import_module(f"compressai.{part}")
    except ImportError as error:
        raise NicTrainError(
            f"this model needs CompressAI ({error}); install the [compressai] extra"
        ) from None


class _Bottleneck:
    def __init__(self, module: Any) -> None:
        self._module = module

    def medians(self) -> Tensor:
        return self._module.quantiles[:, 0, 1].detach().view(1, -1, 1, 1)

    def mass(self, residual: Tensor) -> Tensor:
        by_channel = (residual + self.medians()).transpose(0, 1)
        mass = self._module._likelihood(by_channel.reshape(len(by_channel), 1, -1))[0]
        return mass.view(by_channel.shape).transpose(0, 1)


class Adapter(Model):
    straight_through = False

    def __init__(self, net: Any) -> None:
        super().__init__()
        models = _library("models")
        names = [name for name, kind in CLASSES.items() if isinstance(net, getattr(models, kind))]
        if not names:
            raise NicTrainError(
                f"{type(net).__name__} is neither a nictrain.Model nor one of CompressAI's "
                f"{', '.join(CLASSES.values())}"
            )
        self.net, self.name = net, names[0]
        self.align = net.downsampling_factor
        self.density = Gaussian(round_up=True)

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        return {"y": self.net.g_a(image)}

    def stages(self) -> Sequence[Stage | WavefrontStage]:
        net, bottleneck = self.net, _Bottleneck(self.net.entropy_bottleneck)

        def medians(state: State) -> Prediction:
            return Prediction(bottleneck.medians() + state["grid"][:, :, :1, :1])

        def y(features: Features, *_: object) -> Tensor:
            return features["y"]

        def keep_y(state: State, y_hat: Tensor, *_: object) -> None:
            state["y_hat"] = y_hat

        if self.name == "bmshj2018-factorized":
            return [Stage(bottleneck, medians, y, keep_y)]
        scale_only = self.name == "bmshj2018-hyperprior"

        def z(features: Features, *_: object) -> Tensor:
            return net.h_a(features["y"].abs() if scale_only else features["y"])

        def keep_z(state: State, z_hat: Tensor, symbols: Tensor) -> None:
            state["hyper"] = net.h_s(z_hat)

        def from_hyper(state: State) -> Prediction:
            if scale_only:
                return self._gaussian(state["hyper"], state["grid"][:, :, :1, :1])
            return self._gaussian(*state["hyper"].chunk(2, 1))

        hyper = Stage(bottleneck, medians, z, keep_z)
        if scale_only or self.name == "mbt2018-mean":
            return [hyper, Stage(self.density, from_hyper, y, keep_y)]

        masked = net.context_prediction
        rows, columns = masked.mask[0, 0].nonzero().T.tolist()
        centre = masked.kernel_size[0] // 2
        taps = [(r - centre, c - centre) for r, c in zip(rows, columns, strict=True)]

        def from_neighbours(context: Tensor, guide: Tensor) -> Prediction:
            weight = torch.cat(
                [masked.weight[:, :, r, c] for r, c in zip(rows, columns, strict=True)], 1
            )
            local = F.conv2d(context, weight[:, :, None, None], masked.bias)
            return self._gaussian(*net.entropy_parameters(torch.cat([guide, local], 1)).chunk(2, 1))

        front = WavefrontStage(self.density, taps, lambda s: s["hyper"], from_neighbours, y, keep_y)
        return [hyper, front]

    def _gaussian(self, scale: Tensor, mean: Tensor) -> Prediction:
        return Prediction(mean, lower_bound(scale, self.density.lowest).log())

    def latent(self, state: State) -> Tensor:
        return state["y_hat"]

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        return self.net.g_s(latent)


def build(name: str, settings: Settings) -> Adapter:
    widths = (settings.n,) if name.startswith("cheng") else (settings.n, settings.m)
    adapter = Adapter(getattr(_library("models"), CLASSES[name])(*widths))
    adapter.settings = settings
    return adapter


def from_authors(tensors: Mapping[str, Tensor]) -> tuple[Settings, dict[str, Tensor]]:
    if "g_a.0.conv1.weight" in tensors:
        settings = Settings(*[len(tensors["g_a.0.conv1.weight"])] * 2)
    else:
        settings = Settings(len(tensors["g_a.0.weight"]), len(tensors["g_a.6.weight"]))
    return settings, {f"net.{key}": tensor for key, tensor in tensors.items()}


def download(name: str, quality: int) -> Any:
    """CompressAI's pretrained MSE weights. Its own loader would unpickle whatever arrives."""
    urls = _library("zoo.image").model_urls[name]["mse"]
    if quality not in urls:
        raise NicTrainError(f"the zoo has {name} at qualities {min(urls)} to {max(urls)}")
    try:
        return torch.hub.load_state_dict_from_url(
            urls[quality], map_location="cpu", check_hash=True, weights_only=True
        )
    except (OSError, RuntimeError, pickle.UnpicklingError) as error:
        raise NicTrainError(
            f"cannot download {urls[quality]} ({' '.join(str(error).split())[:200]}); "
            "fetch it another way, and give it with --checkpoint"
        ) from None
