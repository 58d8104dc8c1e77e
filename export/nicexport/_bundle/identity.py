"""The model id: a hash of what gives symbols their meaning, which is the priors and the encoder.

It is taken from the PyTorch model and not from the ONNX files, whose bytes change with the
exporter's version. The decoders are left out, so adding one keeps the id. Weights do not say how
they are wired, or what a slope is, so the id also covers what the model computes for two pictures.
"""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nicrun._for_export import quality as _quality
from nicrun._for_export import sample
from nicrun._format.manifest import Manifest
from nictrain import Model
from nictrain._for_export import Imported, released, walk

from .._capture.cost import Cost

# A shipped model keeps the id that it was released with.
_RELEASED = {"cd21fa5b50d4942d": "eaddcac3fe5b9a37"}
_DIGITS = 5  # Far more than any change hides in, and far fewer than float64 agrees on.


def model_id(exact: Model, manifest: Manifest, costs: Mapping[str, Cost], tables: bytes) -> str:
    """`exact` is the model in float64."""
    meaning = [costs[name] for name in manifest.prior_graphs + manifest.encoder_graphs]
    stored = exact.state_dict()
    weights = set().union(*(cost.weights for cost in meaning))
    facts = _structure(manifest) | {
        "weights": sorted(hashlib.sha256(_bytes(stored[name])).hexdigest() for name in weights),
        "bounds": sorted(set().union(*(cost.bounds for cost in meaning))),
        "behaviour": [_summary(x) for x in _behaviour(exact, manifest)],
        "gray": manifest.gray,
    }
    found = hashlib.sha256(json.dumps(facts, sort_keys=True).encode() + tables).hexdigest()[:16]
    return _RELEASED.get(found, found)


def first_id(model: Model, manifest: Manifest, priors: Iterable[Cost], tables: bytes) -> str | None:
    """The id that version 0.1 gave, which covered only the priors' weights and layers."""
    costs, name, stored = list(priors), manifest.name, model.state_dict()
    weights = sorted(set().union(*(cost.weights for cost in costs)))
    activations = set().union(*(cost.activations for cost in costs))
    if isinstance(model, Imported):
        if model.cut is None or manifest.rate or not (name := released.name_of(model.net) or ""):
            return None
        weights = released.weights(weights)
        activations = released.activations(model.net, model.cut)
    facts = _structure(manifest) | {
        "name": name,
        "activations": sorted(activations),
        "weights": {name: list(stored[name].shape) for name in weights},
    }
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode() + tables)
    for name in weights:
        digest.update(_bytes(stored[name]))
    return digest.hexdigest()[:16]


def _bytes(weight: Tensor) -> bytes:
    return weight.float().numpy().astype("<f4").tobytes()


def _structure(manifest: Manifest) -> dict[str, Any]:
    def some(value: object, *names: str) -> object:
        return value and {name: getattr(value, name) for name in names}

    return {
        "align": manifest.align,
        "rate": some(manifest.rate, "low", "high", "power"),
        "stages": [
            [
                manifest.tensors[stage.symbols].shape,
                stage.first_table,
                some(stage.bins, "count", "low", "step"),
                stage.wavefront and stage.wavefront.taps,
            ]
            for stage in manifest.stages
        ],
    }


def _behaviour(exact: Model, manifest: Manifest) -> Iterator[Tensor]:
    """With made-up symbols, as the model's own could fall either way at a tie."""
    grid = (-(-64 // manifest.align),) * 2
    side, random = grid[0] * manifest.align, np.random.RandomState(0)
    noise = 255 * random.randint(2, size=(side, side, manifest.channels))
    images = sample.with_bands(sample.picture(side, side), manifest.channels), noise
    qualities = manifest.probe_qualities
    for image, quality, reach in zip(images, (qualities[0], qualities[-1]), (1, 6), strict=True):
        shapes = (
            manifest.tensors[stage.symbols].at((grid[0], grid[1])) for stage in manifest.stages
        )
        symbols = [torch.from_numpy(random.randint(-reach, reach + 1, shape)) for shape in shapes]
        x = torch.from_numpy(image).permute(2, 0, 1)[None].double() / 255
        lmbda = torch.full((1, 1, 1, 1), _quality.to_lambda(manifest.rate, quality)).double()
        result = walk(exact, x, lmbda, symbols=symbols)
        yield result.latent
        for stage in result.stages:
            yield stage.residual
            if stage.prediction.log_scale is not None:
                yield stage.prediction.log_scale


def _summary(x: Tensor) -> list[int]:
    """A tensor's size and one random direction's share of it, both rounded."""
    values = np.nan_to_num(x.numpy().ravel(), posinf=0, neginf=0)
    size = math.hypot(np.linalg.norm(values), 1e-3)
    along = values @ np.random.RandomState(1).choice([-1.0, 1.0], values.size) / size
    return [round(value * 10**_DIGITS) for value in (math.log(size), along)]
