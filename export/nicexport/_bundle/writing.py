"""From a model to a checked bundle."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from nicrun import NicError
from nicrun._for_export import console, sample
from nicrun._format.manifest import Manifest
from nictrain import Model
from nictrain._errors import NicTrainError
from nictrain._for_export import Imported, duplicate, failure

from .. import _folder, _rows
from .._capture import cost
from .._capture.pieces import Chain
from .._checks import agreement, epsilon, own_code, seams
from .._checks.reference import Reference
from .._checks.samples import Samples
from .._graphs import tracing
from .._rows import sketches
from . import gpu, gradient, identity, table_file, tiling
from . import tables as _tables
from .description import describe, stage_lines

# Grids, in cells of at least 64 pixels: two to trace and find shapes, and two to check.
_TRACED, _SECOND, _CHECKED = (2, 3), (1, 2), ((1, 1), (3, 2))


@dataclass(frozen=True)
class Exported:
    manifest: Manifest
    parameters: dict[str, int]  # The encoder's, and each decoder's with the priors.
    scale_error: float
    chain: list[str]  # A line about each stage.


def write_bundle(
    model: Model,
    folder: Path,
    random_weights: bool,
    pictures: Sequence[np.ndarray],
    report: Callable[[str], None] = lambda step: None,
) -> Exported:
    """Fill an empty folder. The caller's model is left as it is."""
    for name in model.decoders:
        if not re.fullmatch(r"[\w-]{1,40}", name, re.ASCII):
            raise NicError(f"a decoder's name must be letters, digits, - and _, not {name!r}")
    try:
        copied = duplicate(model).cpu().float().eval().requires_grad_(False)
        if isinstance(copied, Imported):
            copied.trace(report)
        return _write(copied, folder, random_weights, pictures, report)
    except (NicError, OSError, MemoryError):
        raise
    except NicTrainError as error:
        raise NicError(f"{model.name} cannot be deployed: {error}") from error
    except Exception as error:  # Whatever the user's code raises.
        raise NicError(f"{model.name} fails with {failure(error)}") from error


@torch.no_grad()
def _write(
    model: Model,
    folder: Path,
    random_weights: bool,
    pictures: Sequence[np.ndarray],
    report: Callable[[str], None],
) -> Exported:
    exact = duplicate(model).double()
    unit = max(1, 64 // model.align)
    report("running the chain")
    chain, second = (Chain(model, (rows * unit, cols * unit)) for rows, cols in (_TRACED, _SECOND))
    tensors = tracing.tensors(chain, second)
    costs, macs, sizes = cost.of_chains(chain, second)
    graphs = tracing.trace(chain, tensors, report)
    report("measuring the halos")
    channels = [int(tensors[f"symbols_{i}"].shape[1]) for i in range(len(chain.stages))]
    tables, uses = _tables.build(exact.stages(), channels)
    files = {f"{name}.onnx": graph.SerializeToString() for name, graph in graphs.items()}
    files |= {"tables.bin": table_file.pack(tables), "probe.bin": b""}

    parts = tiling.choose(chain, sizes)
    manifest = describe(chain, tensors, graphs, costs, macs, uses, parts, random_weights)
    priors = [costs[name] for name in manifest.prior_graphs]
    manifest = replace(
        manifest,
        model_id=identity.model_id(exact, manifest, costs, files["tables.bin"]),
        first_id=identity.first_id(model, manifest, priors, files["tables.bin"]),
    )
    bundle = _folder.store(folder, manifest, files)
    report("checking the graphs against PyTorch")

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
    report("making row programs")
    samples = Samples(bundle, pictures)
    bundle, error_of_rows, lines = _rows.add_programs(samples, (chain, second), checks + probes)
    error = max(error, error_of_rows)
    bundle = _folder.store(
        folder,
        epsilon.guarded(bundle, exact, error),
        {"probe.bin": b"".join(probe.as_probe() for probe in probes)}
        | sketches.of(chain, manifest),
    )
    report("checking for seams")
    seams.check(bundle, exact)
    syntheses = [decoder.graph for decoder in manifest.decoders if not manifest.bands]
    report("making FP16 graphs")
    bundle, halves = gpu.add_half_graphs(bundle, syntheses, samples)
    if model._tune:
        report("making the gradient's graph")
        bundle = gradient.add_gradient(bundle, model, exact)
    findings, race = [str(parts), *lines, *halves], None
    if isinstance(model, Imported):
        report("checking real files against the model's own code")
        findings += own_code.check(bundle, model)
        report("timing the model's own code")
        race = own_code.race(bundle, model)
    findings = [console.printable(str(line)) for line in (*findings, race) if line]
    bundle = _folder.store(folder, replace(bundle.manifest, race=race, findings=findings), {})

    def parameters(names: list[str]) -> int:
        return cost.parameters(model, frozenset().union(*(costs[n].weights for n in names)))

    totals = {"encoder": parameters(manifest.encoder_graphs + manifest.prior_graphs)}
    for decoder in manifest.decoders:
        totals[decoder.graph] = parameters([*manifest.prior_graphs, decoder.graph])
    return Exported(bundle.manifest, totals, error, stage_lines(model, manifest))
