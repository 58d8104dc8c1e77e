"""From a model to a checked bundle."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import onnx
import torch

from nicrun import NicError
from nicrun._for_export import (
    GRID,
    LAMBDA,
    TOP,
    Bins,
    Decoder,
    Graph,
    Manifest,
    Rate,
    Stage,
    Tensor,
    Wavefront,
    sample,
)
from nicrun._for_export import tables as table_file
from nictrain import Model, WavefrontStage

from .. import _folder, _rows
from .._capture import cost, halo
from .._capture.pieces import ANALYSIS, GUIDE, LATENT, LOG_SCALE, Chain, synthesis_of
from .._checks import agreement
from .._checks.reference import Reference
from .._checks.samples import Samples
from .._graphs import tracing
from . import gpu
from . import tables as _tables
from .identity import model_id

# Grids, in cells of at least 64 pixels: two to trace and find shapes, and two to check.
_TRACED, _SECOND, _CHECKED = (2, 3), (1, 2), ((1, 1), (3, 2))
_PROBE_PIXELS = 128
# ONNX Runtime's peak is up to six times a graph's largest tensor, and is to stay within 4 GB.
_MAX_TENSOR_BYTES = 1 << 29


@dataclass(frozen=True)
class Exported:
    manifest: Manifest
    parameters: dict[str, int]  # The encoder's, and each decoder's with the priors.
    scale_error: float
    precision: list[str]  # A line about each graph that has a lower precision.


@torch.no_grad()
def write_bundle(
    model: Model, folder: Path, random_weights: bool, pictures: Sequence[np.ndarray]
) -> Exported:
    """Fill an empty folder. The caller's model is left as it is."""
    for name in model.decoders:
        if not re.fullmatch(r"[\w-]{1,40}", name, re.ASCII):
            raise NicError(f"a decoder's name must be letters, digits, - and _, not {name!r}")
    model = copy.deepcopy(model).cpu().float()
    model.eval().requires_grad_(False)
    exact = copy.deepcopy(model).double()
    unit = max(1, 64 // model.align)
    chain, second = (Chain(model, (rows * unit, cols * unit)) for rows, cols in (_TRACED, _SECOND))
    tensors = tracing.tensors(chain, second)
    graphs = tracing.trace(chain, tensors)
    costs = {name: cost.measure(model, piece) for name, piece in chain.pieces.items()}
    channels = [int(tensors[f"symbols_{i}"].shape[1]) for i in range(len(chain.stages))]
    tables, uses = _tables.build(exact.stages(), channels)
    files = {f"{name}.onnx": graph.SerializeToString() for name, graph in graphs.items()}
    files |= {"tables.bin": table_file.pack(tables), "probe.bin": b""}

    macs = cost.macs_per_pixel(chain, costs, second)
    manifest = _describe(chain, tensors, graphs, costs, macs, uses, random_weights)
    priors = [costs[name] for name in manifest.prior_graphs]
    identity = model_id(model, manifest, priors, files["tables.bin"])
    bundle = _folder.store(folder, replace(manifest, model_id=identity), files)

    def reference(rows: int, columns: int, quality: int) -> Reference:
        image = sample.picture(rows * model.align, columns * model.align, seed=rows + quality)
        return Reference.of(exact, manifest, image, quality)

    qualities = manifest.probe_qualities
    probes = [reference(manifest.probe_grid[0], manifest.probe_grid[1], q) for q in qualities]
    checks = [
        reference(rows * unit, columns * unit, quality)
        for (rows, columns), quality in zip(_CHECKED, (qualities[0], qualities[-1]), strict=True)
    ]
    error = agreement.against(bundle, checks + probes)
    samples = Samples(bundle, pictures)
    bundle, error_of_rows, lines = _rows.add_programs(samples, (chain, second), checks + probes)
    error = max(error, error_of_rows)
    bundle = _folder.store(
        folder,
        replace(bundle.manifest, epsilon_code=agreement.epsilon_code(error)),
        {"probe.bin": b"".join(probe.as_probe() for probe in probes)},
    )
    syntheses = [decoder.graph for decoder in manifest.decoders]
    bundle, halves = gpu.add_half_graphs(bundle, syntheses, samples)

    def parameters(names: list[str]) -> int:
        return cost.parameters(model, frozenset().union(*(costs[n].weights for n in names)))

    totals = {"encoder": parameters(manifest.encoder_graphs + manifest.prior_graphs)}
    for decoder in manifest.decoders:
        totals[decoder.graph] = parameters([*manifest.prior_graphs, decoder.graph])
    return Exported(bundle.manifest, totals, error, lines + halves)


def _describe(
    chain: Chain,
    tensors: Mapping[str, Tensor],
    graphs: Mapping[str, onnx.ModelProto],
    costs: Mapping[str, cost.Cost],
    macs: Mapping[str, float],
    uses: list[tuple[int, Bins | None]],
    random_weights: bool,
) -> Manifest:
    model = chain.model
    pixels = chain.grid[0] * chain.grid[1] * model.align**2
    transforms = [ANALYSIS, *map(synthesis_of, model.decoders)]
    stages = []
    for index, (stage, (first_table, bins)) in enumerate(zip(chain.stages, uses, strict=True)):
        prior, symbols, front = f"prior_{index}", f"symbols_{index}", None
        if isinstance(stage, WavefrontStage):
            front = Wavefront(f"wavefront_{index}", [list(tap) for tap in stage.taps])
        guide = chain.pieces[prior].outputs.get(GUIDE if front else LOG_SCALE)
        stages.append(Stage(prior, f"target_{index}", symbols, first_table, guide, bins, front))
    described = {
        name: Graph(
            f"{name}.onnx",
            [value.name for value in graph.graph.input],
            [value.name for value in graph.graph.output],
            cost.parameters(model, costs[name].weights),
            round(macs[name], 2),
        )
        for name, graph in graphs.items()
    }
    used = {name for graph in described.values() for name in graph.inputs + graph.outputs}
    used |= {GRID, LAMBDA, *(stage.symbols for stage in stages)}
    return Manifest(
        name=model.name,
        model_id="0" * 16,
        random_weights=random_weights,
        align=model.align,
        tile=max(1, model.tile // model.align) * model.align,
        window=math.isqrt(_MAX_TENSOR_BYTES * pixels // max(costs[n].largest for n in transforms)),
        epsilon_code=0,
        rate=Rate(*map(float, model.rate)) if model.rate else None,
        tensors={name: tensor for name, tensor in tensors.items() if name in used},
        graphs=described,
        analysis=ANALYSIS,
        analysis_halo=halo.of_analysis(chain),
        stages=stages,
        latent=LATENT,
        decoders=[
            Decoder(name, synthesis_of(name), halo.of_synthesis(chain, name))
            for name in model.decoders
        ],
        default_decoder=model.default_decoder or model.decoders[0],
        probe_grid=[max(1, min(_PROBE_PIXELS, model.tile) // model.align)] * 2,
        probe_qualities=[0, TOP] if model.rate else [0],
    )
