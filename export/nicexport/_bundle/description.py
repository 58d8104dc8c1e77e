"""A model's chain as a manifest, and in words."""

from collections.abc import Mapping

import onnx

from nicrun._for_export import quality
from nicrun._format.manifest import (
    GRID,
    LAMBDA,
    Decoder,
    Graph,
    Manifest,
    Rate,
    Stage,
    Tensor,
    Wavefront,
)
from nictrain import Model, WavefrontStage
from nictrain._for_export import Imported

from .._capture import cost
from .._capture.pieces import ANALYSIS, GUIDE, LATENT, LOG_SCALE, Chain, synthesis_of
from .tables import Use
from .tiling import Tiling

_PROBE_PIXELS = 128


def describe(
    chain: Chain,
    tensors: Mapping[str, Tensor],
    graphs: Mapping[str, onnx.ModelProto],
    costs: Mapping[str, cost.Cost],
    macs: Mapping[str, float],
    uses: list[Use],
    tiling: Tiling,
    random_weights: bool,
) -> Manifest:
    model, rate = chain.model, chain.model.rate
    stages = []
    for index, (stage, (first_table, bins, per_level)) in enumerate(
        zip(chain.stages, uses, strict=True)
    ):
        prior, symbols, front = f"prior_{index}", f"symbols_{index}", None
        if isinstance(stage, WavefrontStage):
            finish = f"finish_{index}" if stage.finish else None
            front = Wavefront(f"wavefront_{index}", [list(tap) for tap in stage.taps], finish)
        guide = chain.pieces[prior].outputs.get(GUIDE if front else LOG_SCALE)
        graph, target = prior if prior in graphs else None, f"target_{index}"
        stages.append(Stage(graph, target, symbols, first_table, guide, bins, front, per_level))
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
        tile=tiling.tile,
        window=tiling.window,
        pane=tiling.pane,
        bands=model.bands,
        epsilon_code=0,
        rate=Rate(float(rate.low), float(rate.high), float(rate.power), model._stepped)
        if rate
        else None,
        gray=model._gray,
        tune=model._tune,
        screen=model._screen,
        tensors={name: tensor for name, tensor in tensors.items() if name in used},
        graphs=described,
        analysis=ANALYSIS,
        analysis_halo=tiling.analysis_halo,
        stages=stages,
        latent=LATENT,
        decoders=[Decoder(name, synthesis_of(name), tiling.halos[name]) for name in model.decoders],
        default_decoder=model.default_decoder or model.decoders[0],
        probe_grid=[max(1, min(_PROBE_PIXELS, tiling.tile) // model.align)] * 2,
        probe_qualities=[0, quality.TOP] if model.rate else [0],
    )


def stage_lines(model: Model, manifest: Manifest) -> list[str]:
    coded = model.cut.coded if isinstance(model, Imported) and model.cut else None
    lines = []
    for index, stage in enumerate(manifest.stages):
        _, channels, rows, columns = manifest.tensors[stage.symbols].at((1, 1))
        strides = dict.fromkeys(f"{manifest.align / side:g}" for side in (rows, columns))
        kind = "a density for each channel"
        if stage.bins:
            kind = "predicted scales" + " and shifts" * bool(stage.bins.shifts)
        if stage.bins and stage.bins.components > 1:
            kind = f"a mixture of {stage.bins.components}"
        kind += ", by wavefront" * bool(stage.wavefront) + (
            f" ({coded[index].module})" if coded else ""
        )
        lines.append(
            f"stage {index:<3}{channels:>5} channels at stride {' by '.join(strides)}, {kind}"
        )
    if isinstance(model, Imported):
        found = model.found
        source = f"Traced from its {found.method}" if found else "From a chain that is built in"
        levels = model.levels and f", at {model.level_count} level(s) of {model.levels.argument}"
        pictures = (
            f", for {manifest.bands} bands"
            if manifest.bands
            else ", for gray pictures" * manifest.gray
        )
        lines.insert(0, f"{source}{levels or ''}{pictures}:")
        if found and found.too_small:
            lines.append(
                f"Pictures are padded to multiples of {manifest.align}, as with "
                f"{manifest.align // 2}: {found.too_small}"
            )
    return lines
