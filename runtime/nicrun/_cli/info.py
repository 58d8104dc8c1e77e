"""`nicrun info`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from .. import _kernels
from .._codec import frames
from .._errors import NicError, reason
from .._format import bundle as _bundle
from .._format import container, family, packing
from .._format.quality import STEPS, largest_epsilon
from . import console


def run(args: argparse.Namespace) -> int:
    path = Path(args.path) if args.path else _bundle.DEFAULT
    if members := family.members(path):
        bundles = [_bundle.Bundle(member) for member in members]
        ids = zip(family.qualities(len(members)), bundles, strict=True)
        facts: dict[str, Any] = {
            "model": bundles[0].manifest.name,
            "model_id_at_quality": {f"{quality:g}": b.manifest.model_id for quality, b in ids},
            "bytes": sum(_of_bundle(bundle)["bytes"] for bundle in bundles),
        }
    elif args.path != "-" and (path.is_dir() or path.name == "manifest.json" or _is_pack(path)):
        facts = _of_bundle(_bundle.Bundle(path.parent if path.name == "manifest.json" else path))
    else:
        try:
            with sys.stdin.buffer if args.path == "-" else path.open("rb") as file:
                facts = _of_file(container.read(file))
        except (NicError, OSError) as error:
            raise NicError(f"{path}: {reason(error)}") from None
    if args.json:
        print(json.dumps(facts, indent=2))
    else:
        for name, value in facts.items():
            print(console.printable(f"{name.replace('_', ' '):24}{_text(value)}"))
    return 0


def _is_pack(path: Path) -> bool:
    return _bundle.start_of(path, len(packing.MAGIC)) == packing.MAGIC


def _text(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name} {item}" for name, item in value.items()]
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else "none" if value is None else str(value)


def _of_file(data: bytes) -> dict[str, Any]:
    album = container.Album(data, sys.maxsize, partial=True)
    header, depth = (file := album[0]).header, frames.depth_of(album[0])
    kept = file.metadata | {name: x for name, x in file.parts.items() if name != "depth"}
    is_plain = len(album) == 1 and not header.parts()
    bundle = header.model_id and _bundle.find(header.model_id)
    return {
        "format_version": header.version if is_plain else 3,
        "width": header.width,
        "height": header.height,
        "colour": f"{header.bands} bands" if header.bands else "gray" if header.gray else "RGB",
        "alpha": header.alpha,
        "samples": depth.dtype if depth else ("uint8", "uint16", "float32")[header.sample_type],
        "hdr": bool(depth and depth.is_hdr),
        "frames": len(album),
        "milliseconds": None if album.plays is None else sum(f.header.milliseconds for f in album),
        "lossless": header.model_id is None,
        "quality": header.quality / STEPS if header.model_id else None,
        "bytes": len(data),
        "bpp": 8 * len(data) / sum(f.header.width * f.header.height for f in album),
        "complete": album.complete,
        "tiles": header.tile_count,
        "screen_layers": header.layered,
        "metadata_bytes": {name: len(content) for name, content in kept.items()},
        "model_id": header.model_id,
        "model": bundle.manifest.name if bundle else None,
        "tune": bundle.manifest.tune if bundle else None,
        "engine_id": header.engine_id,
        "epsilon": _kernels.epsilon_of(header.epsilon_code),
        "largest_epsilon": _kernels.epsilon_of(max([header.epsilon_code, *header.stage_codes])),
    }


def _of_bundle(bundle: _bundle.Bundle) -> dict[str, Any]:
    manifest = bundle.manifest

    def kmac(graphs: list[str]) -> float:
        return round(sum(manifest.graphs[name].macs_per_pixel for name in graphs) / 1000, 2)

    priors = manifest.prior_graphs
    paths = (
        [bundle.path / name for name in manifest.files] if bundle.path.is_dir() else [bundle.path]
    )
    return {
        "format_version": manifest.format,
        "model": manifest.name,
        "model_id": manifest.model_id,
        "tune": manifest.tune,
        "random_weights": manifest.random_weights,
        "lambda_range": manifest.rate and [manifest.rate.low, manifest.rate.high],
        "stages": len(manifest.stages),
        "decoders": [decoder.name for decoder in manifest.decoders],
        "default_decoder": manifest.default_decoder,
        "decode_kmac_per_pixel": {d.name: kmac([*priors, d.graph]) for d in manifest.decoders},
        "encode_kmac_per_pixel": kmac(priors + manifest.encoder_graphs),
        "engines": [f"{e.library} {e.version} sm{e.capability}" for e in manifest.engines],
        "engine_id": manifest.engine_id,
        "tile": manifest.tile,
        "epsilon": bundle.epsilon,
        "largest_epsilon": largest_epsilon(manifest),
        "bytes": sum(path.stat().st_size for path in paths),
    }
