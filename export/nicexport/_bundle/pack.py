"""A bundle as one .nicm file, which docs/format.md lays out."""

import json
import zlib
from dataclasses import replace

import onnx

from nicrun import NicError
from nicrun._for_export import Bundle, _kernels, packing
from nicrun._format.manifest import Graph, Manifest

from .._graphs.half import is_all_half
from .records import records


def _obstacle(manifest: Manifest, names: list[str]) -> str | None:
    for name in names:
        if not (graph := manifest.graphs[name]).program_file:
            return f"{name} is no row program" + f": {graph.no_program}" * bool(graph.no_program)
    return None


def pack(bundle: Bundle) -> tuple[bytes, list[str]]:
    """With a line about each part that cannot be packed, and is left out."""
    manifest = bundle.manifest
    faults = {decoder: _obstacle(manifest, [decoder.graph]) for decoder in manifest.decoders}
    decoders = [decoder for decoder, fault in faults.items() if not fault]
    needed = [decoder.graph for decoder in decoders or manifest.decoders]
    if fault := _obstacle(manifest, manifest.prior_graphs + needed):
        raise NicError(f"the model cannot be packed: {fault}")
    lines = [f"The pack lacks the decoder {d.name}, as {why}" for d, why in faults.items() if why]
    if fault := _obstacle(manifest, manifest.encoder_graphs):
        lines.append(f"The pack only decodes, as {fault}")
        manifest = replace(manifest, analysis="", gradient_file=None)
    names = [decoder.name for decoder in decoders]
    default = manifest.default_decoder if manifest.default_decoder in names else names[0]
    chain = packing.Chain(replace(manifest, decoders=decoders, default_decoder=default))

    parts = {"tables": records(bundle.read("tables.bin"), {})}
    _, _, numbered, *_ = _kernels.Model(chain.pack(parts)).chain()
    graphs = {
        part: manifest.graphs[name] for (part, *_), name in zip(numbered, chain.graphs, strict=True)
    }
    lenders: dict[str, bytes] = {}
    for (part, graph), name in zip(graphs.items(), chain.graphs, strict=True):
        program = bundle.read(graph.program_file or "")
        if name in manifest.encoder_graphs:
            parts[part] = records(program, lenders)
        else:  # A decoder's parts stand alone, so that a web page can fetch just those.
            parts[part], lenders[part] = records(program, {}), program
    parts |= {name: records(bundle.read(f"{name}.bin"), {}) for name in manifest.sketches}
    parts["notes"] = packing.plainly(_notes(bundle, graphs))
    if manifest.analysis and manifest.has_probe:
        parts["probe"] = _deflated(records(bundle.read("probe.bin"), {}))
    if manifest.gradient_file:
        parts["gradient"] = _deflated(records(bundle.read(manifest.gradient_file), lenders))
    return chain.pack(parts), lines


def _deflated(content: bytes) -> bytes:
    return packing.plainly(zlib.compress(content, 9))


def _notes(bundle: Bundle, graphs: dict[str, Graph]) -> bytes:
    def suits_halves(graph: Graph) -> bool:
        """ONNX that is written from a row program keeps no convolution in FP32 for its range."""
        if not graph.half_file or graph.wide_program:
            return False
        return is_all_half(onnx.load_from_string(bundle.read(graph.half_file)))

    fields = "name", "tune", "random_weights", "probe_grid", "probe_qualities"
    notes = {field: getattr(bundle.manifest, field) for field in fields}
    notes["graphs"] = {
        part: [graph.parameters, graph.macs_per_pixel, suits_halves(graph), graph.wide_program]
        for part, graph in graphs.items()
    }
    return json.dumps(notes, separators=(",", ":")).encode()
