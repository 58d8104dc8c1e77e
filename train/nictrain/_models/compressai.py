"""CompressAI's own models. They are imported like anyone else's."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from .._errors import NicTrainError
from .._importing.model import Imported
from .._importing.released import CLASSES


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


def image_models() -> dict[str, type]:
    """All that it registers, by name."""
    _library("models")
    others = ("compressai.models.video", "compressai.models.pointcloud")
    registered = _library("registry").MODELS
    return {
        name: kind for name, kind in registered.items() if not kind.__module__.startswith(others)
    }


def build(name: str, settings: Settings) -> Imported:
    widths = (settings.n,) if name.startswith("cheng") else (settings.n, settings.m)
    model = Imported(getattr(_library("models"), CLASSES[name])(*widths), name)
    model.settings, model.align = settings, model.net.downsampling_factor
    return model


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
