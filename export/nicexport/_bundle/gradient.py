"""The graph that an encoder's effort runs: a tile's bits and distortion, and their gradient.

docs/format.md lists its tensors.
"""

from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nicrun import NicError
from nicrun._for_export import Bundle, onnx_runtime, quality, sample
from nicrun._format.manifest import Manifest
from nictrain import Model
from nictrain._for_export import perceptual, price

from .. import _folder
from .._graphs import backward, tracing

_FILE = "gradient.onnx"
_TOLERANCE, _NUDGE = 0.02, 1e-6


class _Cost(nn.Module):
    def __init__(self, model: Model, decoder: str) -> None:
        super().__init__()
        self.model, self._decoder = model, decoder

    def forward(
        self,
        image: Tensor,
        mask: Tensor,
        around: Tensor,
        margins: Tensor,
        weight: Tensor,
        lmbda: Tensor,
        grid: Tensor,
        *symbols: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        bits, latent = price(self.model, {"lambda": lmbda, "grid": grid}, symbols)
        latent = around + F.pad(latent, margins.unbind())  # type: ignore[arg-type]
        error = mask * (self.model.synthesise(latent, lmbda, self._decoder).clamp(0, 1) - image)
        if self.model._tune == "perceptual":
            mean = perceptual.distortion(image, image + error, lmbda.flatten())
        else:
            mean = error.square().mean()
        distortion = (mean * lmbda * (255**2 * mask.numel())).sum()
        return bits.sum(), distortion, bits.sum() + weight * distortion


def _example(manifest: Manifest, rows: int, columns: int) -> dict[str, Tensor]:
    """A tile with one cell of halo above and to its right."""
    window, random = (rows + 1, columns + 1), torch.Generator().manual_seed(0)
    latent = manifest.tensors[manifest.graphs[manifest.latent].outputs[0]]
    image = torch.from_numpy(sample.picture(*(side * manifest.align for side in window)))
    image = image.permute(2, 0, 1)[None].contiguous() / 255
    *_, down, across = latent.at((1, 1))
    return {
        "image": image,
        "mask": torch.ones_like(image[:, :1]),
        "around": torch.zeros(latent.at(window)),
        "margins": torch.tensor([0, across, down, 0]),
        "weight": torch.tensor(0.01),
        "lambda": torch.full((1, 1, 1, 1), quality.to_lambda(manifest.rate, 5000)),
        "grid": torch.zeros(1, 1, rows, columns),
        **{
            stage.symbols: 0.3
            * torch.randn(manifest.tensors[stage.symbols].at((rows, columns)), generator=random)
            for stage in manifest.stages
        },
    }


def add_gradient(bundle: Bundle, model: Model, exact: Model) -> Bundle:
    """For a model whose loss is known. `exact` is the model in float64."""
    manifest = bundle.manifest
    example = _example(manifest, 2, 3)
    maps = (name for name, value in example.items() if value.dim() == 4 and name != "lambda")
    axes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in maps}
    cost = _Cost(model, manifest.default_decoder)
    graph = tracing.as_onnx(cost, example, ["bits", "distortion", "loss"], axes)
    backward.differentiate(graph, "loss", {s.symbols: f"d_{s.symbols}" for s in manifest.stages})
    manifest = replace(manifest, gradient_file=_FILE)
    bundle = _folder.store(bundle.path, manifest, {_FILE: graph.SerializeToString()})
    _check(bundle, _Cost(exact, manifest.default_decoder))
    return bundle


def _check(bundle: Bundle, exact: _Cost) -> None:
    """At another size, against PyTorch's change in the loss along each stage's gradient."""
    example, session = (
        _example(bundle.manifest, 1, 2),
        onnx_runtime.CpuSession(bundle, _FILE, 1, True),
    )
    names = [stage.symbols for stage in bundle.manifest.stages]
    feed = {name: example[name].numpy() for name in session.inputs}
    loss, *gradients = session.run(["loss", *(f"d_{name}" for name in names)], feed)
    wide = {name: x.double() if x.is_floating_point() else x for name, x in example.items()}
    start = exact(*wide.values())[2].item()
    pairs = [("the loss", float(loss), start)]
    for name, gradient in zip(names, gradients, strict=True):
        size = float(np.linalg.norm(gradient))
        moved = wide | {name: wide[name] + torch.from_numpy(gradient).double() * (_NUDGE / size)}
        pairs.append((f"that of {name}", size, (exact(*moved.values())[2].item() - start) / _NUDGE))
    for what, ours, theirs in pairs:
        if not abs(ours - theirs) <= _TOLERANCE * abs(theirs):
            raise NicError(
                f"the gradient graph disagrees with PyTorch: {what} is {ours:g}, not {theirs:g}"
            )
