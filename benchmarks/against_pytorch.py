"""The published models, with random weights, against eager PyTorch."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch

import nicexport
import nicrun
from nicrun._backends.cpu import default_threads
from nictrain import Model
from nictrain._chain.walk import initial_state, walk
from nictrain._weights import catalogue
from support import models

from . import common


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


def published(pixels: np.ndarray, folder: Path) -> None:
    square = torch.rand(2048, 2048)
    tasks: dict[str, Callable[[], object]] = {
        "torch sgemm": lambda: square @ square,
        "numpy sgemm": lambda: square.numpy() @ square.numpy(),
    }
    macs, decodes = {}, {}
    for name in ("tcm", "asymllic", "qarv"):
        torch.manual_seed(0)
        model = catalogue.build(name, catalogue.settings_for(name, None, {})).eval()
        nicexport.export(model, folder / name, random_weights=True)
        codec = nicrun.Codec(folder / name, "cpu")
        decodes[name] = codec, codec.encode(pixels)
        tasks[name] = partial(codec.decode, decodes[name][1])
        tasks[f"eager {name}"] = eager_decoder(model, pixels)
        manifest = codec._model.bundle.manifest
        macs[name] = common.macs(manifest, [*manifest.prior_graphs, manifest.decoders[0].graph])
    times = common.medians(tasks, 5)
    sgemm = 2048**3 / min(times["torch sgemm"], times["numpy sgemm"])
    common.speed_heading()
    for name, count in macs.items():
        share = count / times[name] / sgemm
        ours = f"{name}, random weights, {share:.0%} of sgemm's {sgemm / 1e6:.0f} GMAC/s"
        common.speed_row((ours, "eager PyTorch"), times[name], times[f"eager {name}"])
    common.speed_row(("asymllic", "tcm"), times["asymllic"], times["tcm"])
    common.profiles(decodes, 3)


def main() -> None:
    torch.set_num_threads(default_threads())
    with tempfile.TemporaryDirectory() as folder, torch.no_grad():
        published(common.picture(), Path(folder))


if __name__ == "__main__":
    main()
