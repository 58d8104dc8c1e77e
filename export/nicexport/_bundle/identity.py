"""The model id: a hash of what gives symbols their meaning.

It is taken from the PyTorch model and not from the ONNX files, whose bytes change with the
exporter's version. The encoder and the decoders are left out, so adding one keeps the id.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict

from nicrun._for_export import Manifest
from nictrain import Model

from .._capture.cost import Cost


def model_id(model: Model, manifest: Manifest, priors: Iterable[Cost], tables: bytes) -> str:
    costs = list(priors)
    stored = model.state_dict()
    # Empty buffers and CompressAI's tables are touched by no graph, so they do not count.
    weights = sorted(set().union(*(cost.weights for cost in costs)))
    structure = {
        "name": manifest.name,
        "align": manifest.align,
        "rate": manifest.rate and asdict(manifest.rate),
        "stages": [
            [
                manifest.tensors[stage.symbols].shape,
                stage.first_table,
                stage.bins and asdict(stage.bins),
                stage.wavefront and stage.wavefront.taps,
            ]
            for stage in manifest.stages
        ],
        "activations": sorted(set().union(*(cost.activations for cost in costs))),
        "weights": {name: list(stored[name].shape) for name in weights},
    }
    digest = hashlib.sha256(json.dumps(structure, sort_keys=True).encode() + tables)
    for name in weights:
        digest.update(stored[name].float().numpy().astype("<f4").tobytes())
    return digest.hexdigest()[:16]
