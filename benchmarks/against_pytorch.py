"""The published models, with random weights, against eager PyTorch."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch

import nicrun
from nicrun._backends.cpu import default_threads
from nictrain import Model
from nictrain._chain.walk import initial_state, walk
from nictrain._weights import catalogue
from support import models

from . import common
from .pytorch_peer import export_apart, heaps


def eager_decoder(model: Model, pixels: np.ndarray) -> Callable[[], object]:
    """The decoder's networks alone. It is handed its symbols, and pays for no entropy coding."""
    image, lmbda = models.as_tensor(pixels, model.align), torch.full((1, 1, 1, 1), 200.0)
    symbols = [stage.symbols for stage in walk(model, image, lmbda).stages]

    def decode() -> object:
        state = initial_state(model, image, lmbda)
        for stage, known in zip(model.stages(), symbols, strict=True):
            stage.absorb(state, known + stage.predict(state).mean, known)
        return models.as_pixels(
            model.synthesise(model.latent(state), lmbda, model.decoders[0]), pixels
        )

    return decode


def build(name: str) -> Model:
    torch.manual_seed(0)
    return catalogue.build(name, catalogue.settings_for(name, None, {})).eval()


@torch.no_grad()
def main(folder: Path) -> None:
    torch.set_num_threads(default_threads())
    pixels = common.picture()
    tasks: dict[str, Callable[[], object]] = {}
    decodes = {}
    for name in ("tcm", "asymllic", "qarv"):
        codec = nicrun.Codec(export_apart(build, name, folder), "cpu")
        decodes[name] = codec, codec.encode(pixels, 50 if name == "qarv" else None)
        tasks[name] = partial(codec.decode, decodes[name][1])
        tasks[f"eager {name}"] = eager_decoder(build(name), pixels)
    common.speed_heading()
    for heap in heaps():
        times = common.medians(tasks, 5)
        for name in decodes:
            names = f"{name}, random weights", f"eager PyTorch, {heap}"
            common.speed_row(names, times[name], times[f"eager {name}"])
    common.speed_row(("asymllic", "tcm"), times["asymllic"], times["tcm"])
    common.profiles(decodes, 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as bundles:
        main(Path(bundles))
