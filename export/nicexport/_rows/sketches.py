"""The programs that draw a small picture from a file's first stages."""

from nicrun._for_export import packing
from nicrun._format.manifest import LAMBDA, PIXELS, Graph, Manifest

from .._capture.pieces import Chain
from .lowering import lower


def of(chain: Chain, manifest: Manifest) -> dict[str, bytes]:
    """By their files' names. docs/format.md has the layout."""
    offered, files = manifest.graphs[manifest.latent].inputs, {}
    for piece in map(chain.sketch, chain.model._sketch_scales):
        inputs = list(piece.inputs.values())
        places = (-1 if name == LAMBDA else offered.index(name) for name in inputs)
        program = lower(piece, Graph("", inputs, [PIXELS], 0, 0), narrow=False)[-1]
        files[f"{piece.name}.bin"] = packing.numbers(len(inputs), *places) + program
    return files
