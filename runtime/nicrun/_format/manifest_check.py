"""Read an untrusted manifest. The C++ library checks its chain, and this checks the rest."""

import json
import math
import re

import msgspec

from .._errors import NicError, reason
from .manifest import GRID, IMAGE, LAMBDA, PIXELS, VERSION, Manifest, Tensor, digest
from .quality import TOP

_MAX_TILE = 8192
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
        _require(_is_plain(fields), "it has unprintable text, or a number that is not finite")
        manifest = msgspec.convert(fields, Manifest)
        _check_settings(manifest)
        _check_tensors(manifest)
        _require(fields.get("digest") == digest(fields), "it was altered after the export")
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise NicError(f"manifest.json is not valid: {reason(error)}") from None
    return manifest


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _is_plain(value: object) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_plain, [*value, *value.values()] if isinstance(value, dict) else value))
    if isinstance(value, str):
        return value.isprintable()
    return not isinstance(value, float) or math.isfinite(value)


def _check_settings(m: Manifest) -> None:
    for name in (m.model_id, m.first_id or m.model_id, m.engine_id or m.model_id):
        _require(re.fullmatch("[0-9a-f]{16}", name), "an id is not 16 hex digits")
    _require(1 <= m.align <= m.tile <= _MAX_TILE, f"the tile must be 1 to {_MAX_TILE} pixels")
    for size in (m.tile, m.pane or 0, m.analysis_halo, *(decoder.halo for decoder in m.decoders)):
        _require(size % m.align == 0, "a tile or halo is not whole cells")
    if m.rate:
        _require(m.rate.low < m.rate.high, "the range of lambda is out of order")
        whole = m.rate.low == m.rate.power == 1 and m.rate.high.is_integer()
        _require(whole or not m.rate.stepped, "the levels are not 1, 2 and so on")
    _require(
        len(m.probe_grid) == 2 and all(1 <= n <= m.tile // m.align for n in m.probe_grid),
        "the probe is not within a tile",
    )
    _require(
        m.probe_qualities and all(0 <= q <= TOP for q in m.probe_qualities),
        "the probe's qualities are out of range",
    )
    graphs = [name for graph in m.graphs.values() for name in graph.files]
    graphs += [m.gradient_file] if m.gradient_file else []
    engines = [entry.file(graph) for entry in m.engines for graph in entry.digests]
    for name in (*m.files, *graphs, *engines):
        _require(_FILE_NAME.fullmatch(name), f"{name!r} is not a plain path inside the bundle")
    for name in ("tables.bin", "probe.bin", *graphs):
        _require(name in m.files, f"{name} has no checksum")
    _require(m.analysis, "it has no analysis")


def _check_tensors(m: Manifest) -> None:
    for name, tensor in m.tensors.items():
        _require(tensor.dtype in ("float32", "int32", "uint8"), f"{name} has an unknown type")
        sizes = [str(size) for size in tensor.shape]
        _require(
            len(sizes) == 4
            and all(re.fullmatch("[1-9][0-9]{0,5}[hw]?", size) for size in sizes)
            and not any(isinstance(size, str) and size.isdigit() for size in tensor.shape)
            and all(sum(size.endswith(axis) for size in sizes) <= 1 for axis in "hw"),
            f"{name} has an impossible shape",
        )
    sides = f"{m.align}h", f"{m.align}w"
    picture = (
        Tensor("float32", [1, m.bands, *sides]) if m.bands else Tensor("uint8", [1, *sides, 3])
    )
    fixed = {
        IMAGE: picture,
        PIXELS: picture,
        GRID: Tensor("float32", [1, 1, "1h", "1w"]),
        LAMBDA: Tensor("float32", [1, 1, 1, 1]),
    }
    for name, tensor in fixed.items():
        _require(m.tensors.get(name) == tensor, f"{name} is missing or has the wrong shape")
    for decoder in m.decoders:
        graph = m.graphs.get(decoder.graph)
        _require(graph and graph.outputs == [PIXELS], "a decoder gives no pixels")
