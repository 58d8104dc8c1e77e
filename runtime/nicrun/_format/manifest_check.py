"""Read an untrusted manifest, and refuse one that the runtime could not follow."""

import json
import math
import re

from .. import _kernels
from .._errors import NicError, reason
from . import schema
from .container import QUALITY_STEPS, epsilon_of
from .manifest import GRID, IMAGE, LAMBDA, PIXELS, VERSION, Manifest, Stage, Tensor, digest

_MAX_TILE = 4096
_MAX_VALUES_PER_PIXEL = 1024
_FILE_NAME = re.compile(r"(\w[\w.-]{0,99}/){0,2}\w[\w.-]{0,99}", re.ASCII)


def parse(text: bytes) -> Manifest:
    try:
        fields = json.loads(text)
        _require(isinstance(fields, dict), "it is not a JSON object")
        version = fields.get("format")
        _require(type(version) is int and version >= 1, "it has no format version")
        if version > VERSION:
            raise NicError(
                f"it has format version {version}, and this nicrun reads up to {VERSION}; "
                "upgrade nic-toolkit"
            )
        manifest = schema.build(Manifest, fields, "manifest")
        _check_settings(manifest)
        _check_tensors(manifest)
        _check_chain(manifest)
        _require(fields.get("digest") == digest(fields), "it was altered after the export")
    except (ValueError, RecursionError) as error:
        raise NicError(f"manifest.json is not valid: {reason(error)}") from None
    return manifest


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _check_settings(m: Manifest) -> None:
    for name in (m.model_id, m.first_id or m.model_id):
        _require(re.fullmatch("[0-9a-f]{16}", name), "the model id is not 16 hex digits")
    _require(1 <= m.align <= m.tile <= _MAX_TILE, f"the tile must be 1 to {_MAX_TILE} pixels")
    for size in (m.tile, m.analysis_halo, *(decoder.halo for decoder in m.decoders)):
        _require(
            0 <= size <= _MAX_TILE and size % m.align == 0, "a tile or halo is not whole cells"
        )
    _require(0 <= m.epsilon_code <= 255, "the epsilon code is not a byte")
    if m.rate:
        _require(1e-9 < m.rate.low < m.rate.high < 1e9, "the range of lambda is out of order")
        _require(m.rate.power == 0 or 0.01 <= m.rate.power <= 1, "the rate's power is not 0 to 1")
        whole = m.rate.low == m.rate.power == 1 and m.rate.high.is_integer()
        _require(whole or not m.rate.stepped, "the levels are not 1, 2 and so on")
    _require(m.default_decoder in [d.name for d in m.decoders], "the default decoder is missing")
    _require(
        len(m.probe_grid) == 2 and all(1 <= n <= m.tile // m.align for n in m.probe_grid),
        "the probe is not within a tile",
    )
    _require(
        m.probe_qualities and all(0 <= q <= 100 * QUALITY_STEPS for q in m.probe_qualities),
        "the probe's qualities are out of range",
    )
    _require(re.fullmatch("[0-9a-f]{16}", m.engine_id or m.model_id), "the engine id is malformed")
    graphs = [name for graph in m.graphs.values() for name in graph.files]
    graphs += [m.gradient_file] if m.gradient_file else []
    engines = [entry.file(graph) for entry in m.engines for graph in entry.digests]
    for name in (*m.files, *graphs, *engines):
        _require(_FILE_NAME.fullmatch(name), f"{name!r} is not a plain path inside the bundle")
    for name in ("tables.bin", "probe.bin", *graphs):
        _require(name in m.files, f"{name} has no checksum")


def _check_tensors(m: Manifest) -> None:
    for name, tensor in m.tensors.items():
        _require(tensor.dtype in ("float32", "int32", "uint8"), f"{name} has an unknown type")
        sizes = [str(size) for size in tensor.shape]
        _require(
            len(sizes) == 4
            and all(re.fullmatch("[1-9][0-9]{0,5}[hw]?", size) for size in sizes)
            and not any(isinstance(size, str) and size.isdigit() for size in tensor.shape)
            and all(sum(size.endswith(axis) for size in sizes) <= 1 for axis in "hw")
            and math.prod(tensor.at((1, 1))) <= _MAX_VALUES_PER_PIXEL * m.align**2,
            f"{name} has an impossible shape",
        )
    picture = Tensor("uint8", [1, f"{m.align}h", f"{m.align}w", 3])
    fixed = {
        IMAGE: picture,
        PIXELS: picture,
        GRID: Tensor("float32", [1, 1, "1h", "1w"]),
        LAMBDA: Tensor("float32", [1, 1, 1, 1]),
    }
    for name, tensor in fixed.items():
        _require(m.tensors.get(name) == tensor, f"{name} is missing or has the wrong shape")
    for graph in m.graphs.values():
        for name in graph.inputs + graph.outputs:
            _require(name in m.tensors, f"the tensor {name} is not described")


def _is_map(tensor: Tensor) -> bool:
    one, channels, rows, columns = tensor.shape
    return (one, type(channels), str(rows)[-1], str(columns)[-1]) == (1, int, "h", "w")


def _check_chain(m: Manifest) -> None:
    """Follow the steps, to see that each graph's inputs exist by the time that it runs."""

    def outputs(name: str, ready: set[str]) -> list[str]:
        _require(name in m.graphs, f"the graph {name} is not described")
        _require(ready.issuperset(m.graphs[name].inputs), f"{name} runs before its inputs exist")
        return m.graphs[name].outputs

    def maps(names: list[str], count: int) -> bool:
        tensors = [m.tensors[name] for name in names]
        return len(names) == count > 0 and all(_is_map(t) and t.dtype == "float32" for t in tensors)

    _require(1 <= len(m.stages) <= 256, "there must be 1 to 256 stages")
    features = outputs(m.analysis, {IMAGE, LAMBDA})
    _require(maps(features, len(features)), "the analysis does not give feature maps")
    ready = {GRID, LAMBDA}
    for stage in m.stages:
        given = outputs(stage.prior, ready) if stage.prior else []
        _require(stage.guide is None or stage.guide in given, f"{stage.prior} gives no guide")
        ready.update(given)
        target = outputs(stage.target, ready.union(features))
        _require(maps(target, 1), f"{stage.target} does not give one map")
        _check_stage(m, stage, m.tensors[target[0]])
        ready.add(stage.symbols)
    latent = outputs(m.latent, ready)
    _require(maps(latent, 1), f"{m.latent} does not give one map")
    for decoder in m.decoders:
        _require(outputs(decoder.graph, {LAMBDA, *latent}) == [PIXELS], "a decoder gives no pixels")


def _check_stage(m: Manifest, stage: Stage, target: Tensor) -> None:
    symbols = Tensor("float32" if stage.wavefront else "int32", target.shape)
    _require(m.tensors.get(stage.symbols) == symbols, f"{stage.symbols} does not match its target")
    _require(0 <= stage.first_table < 1 << 16, "a table number is out of range")
    stepped = m.rate is not None and m.rate.stepped and stage.bins is None
    _require(
        stage.tables_per_level in (0, stepped * int(target.shape[1])), "levels lack their tables"
    )
    codes = stage.bright_epsilon_codes
    _require(
        len(codes) in (0, 2) and all(0 <= n <= 255 for n in codes),
        "epsilon codes are not a pair of bytes",
    )
    _require((stage.bins is None) == (stage.guide is None), "bins and a guide go together")
    if stage.bins is None or stage.guide is None:
        _require(stage.wavefront is None, "a wavefront needs bins")
        return
    _require(0 < stage.bins.count < 1 << 16, "a count of bins is out of range")
    _require(stage.bins.shifts in (0, 2, 4, 8, 16), "a count of shifts is out of range")
    _kernels.Bins(stage.first_table, stage.bins.count, stage.bins.low, stage.bins.step).margin(
        epsilon_of(max([m.epsilon_code, *codes]))
    )
    guide = m.tensors[stage.guide]
    if stage.wavefront is None:
        one, channels, *sides = target.shape
        wanted = Tensor("float32", [one, int(channels) * (2 if stage.bins.shifts else 1), *sides])
        _require(guide == wanted, f"{stage.guide} does not match its symbols")
        return
    taps, graph = stage.wavefront.taps, m.graphs.get(stage.wavefront.graph)
    _require(
        all(len(tap) == 2 and tap < [0, 0] and max(map(abs, tap)) <= 8 for tap in taps),
        "a wavefront's taps must lie before the position, within 8",
    )
    _require(_is_map(guide) and guide.shape[2:] == target.shape[2:], "a guide has the wrong shape")
    channels = int(target.shape[1])
    rows = [len(taps) * channels, guide.shape[1], channels, channels]
    _require(
        graph
        and len(graph.inputs) == 2
        and [m.tensors[name] for name in graph.inputs + graph.outputs]
        == [Tensor("float32", [1, size, 1, "1w"]) for size in rows],
        "a wavefront's graph is missing or has the wrong shapes",
    )
    if graph and stage.wavefront.finish:
        finish = m.graphs.get(stage.wavefront.finish)
        given = set(finish.inputs) - {*graph.inputs, *graph.outputs} if finish else ()
        _require(
            finish
            and [m.tensors[name] for name in (*given, *finish.outputs)]
            == [m.tensors[graph.outputs[0]]] * 2,
            "a wavefront's last graph is missing or has the wrong shapes",
        )
