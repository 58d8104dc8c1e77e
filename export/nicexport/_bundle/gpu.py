"""Add what a GPU runs to a bundle: mixed-precision graphs, and TensorRT engines."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, Wire, engine_builder
from nicrun._format.manifest import Engines

from .. import _folder
from .._checks import precision
from .._checks.samples import Samples

# A card's name, without spaces or dashes, and its compute capability.
_CARDS = {
    r"rtx20[678]0(ti|super)?|titanrtx": 75,
    r"rtx30[5-9]0(ti)?|rtxa[2-6][05]00": 86,
    r"rtx40[5-9]0(ti)?(super)?|rtx[2-6][05]00ada": 89,
    r"rtx50[5-9]0(ti)?|rtxpro[2-6][05]00": 120,
}


@dataclass(frozen=True)
class Target:
    library: engine_builder.Library
    capability: int
    gpu: engine_builder.Gpu | None = None

    @classmethod
    def named(cls, name: str) -> "Target":
        card = re.sub(r"[\s_-]|nvidia|geforce", "", name.lower())
        if card == "local":
            gpu = engine_builder.open_gpu(engine_builder.PLAIN)
            return cls(engine_builder.Library(engine_builder.PLAIN), gpu.capability, gpu)
        if re.fullmatch("sm[1-9][0-9]{1,2}", card):
            return cls(engine_builder.Library(engine_builder.RTX), int(card[2:]))
        for pattern, capability in _CARDS.items():
            if re.fullmatch(pattern, card):
                return cls(engine_builder.Library(engine_builder.RTX), capability)
        raise NicError(f"the GPU {name!r} is not known; give one like rtx3090 or sm86, or local")


def add_half_graphs(
    bundle: Bundle, names: Sequence[str], samples: Samples
) -> tuple[Bundle, list[str]]:
    """Returns the bundle as it now is, and a line about each graph."""
    graphs, files, lines = dict(bundle.manifest.graphs), {}, []
    for name in names:
        half = precision.convert(samples, name)
        graphs[name] = replace(graphs[name], half_file=half.model and f"{name}.fp16.onnx")
        if half.model:
            files[f"{name}.fp16.onnx"] = half.model.SerializeToString()
        lines.append(str(half))
    return _folder.store(bundle.path, replace(bundle.manifest, graphs=graphs), files), lines


def add_engines(
    bundle: Bundle, targets: Sequence[Target], half_priors: bool, pictures: Sequence[np.ndarray]
) -> list[str]:
    """Compile every graph into a draft bundle. Returns lines that say what was done."""
    if bundle.manifest.engine_id:
        raise NicError(
            f"files are tied to this bundle's engines {bundle.manifest.engine_id}, so it takes no "
            "others; export a new bundle"
        )
    lines: list[str] = []
    if half_priors:
        if len(targets) > 1 or bundle.manifest.engines:
            raise NicError(
                "FP16 priors tie files to one set of engines, so a bundle can have no other"
            )
        manifest = bundle.manifest
        bundle, lines = add_half_graphs(
            bundle, manifest.prior_graphs + manifest.encoder_graphs, Samples(bundle, pictures)
        )
    manifest, wire = bundle.manifest, Wire(bundle)
    for target in targets:
        library = target.library
        entry = Engines(library.name, library.version, target.capability, {}, narrow=True)
        size = 0
        for graph in manifest.graphs:
            with target.gpu or nullcontext():
                engine = engine_builder.Compilation(
                    library, wire, graph, target.capability
                ).engine()
            path = bundle.path / entry.file(graph)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(engine)
            entry.digests[graph] = hashlib.sha256(engine).hexdigest()
            size += len(engine)
        others = [other for other in manifest.engines if other.file("") != entry.file("")]
        manifest = replace(manifest, engines=[*others, entry])
        lines.append(
            f"Compiled {len(entry.digests)} engines for sm{target.capability} with {library.name} "
            f"{library.version}, {size / 1e6:.1f} MB."
        )
    if half_priors:
        priors = "".join(manifest.engines[0].digests[graph] for graph in manifest.prior_graphs)
        manifest = replace(manifest, engine_id=hashlib.sha256(priors.encode()).hexdigest()[:16])
        lines.append(f"The priors are FP16: files are tied to these engines, {manifest.engine_id}.")
    _folder.store(bundle.path, manifest, {})
    return lines
