"""Add row programs to a bundle whose decoder is light enough to gain from them."""

from collections.abc import Sequence
from dataclasses import replace

from nicrun import _kernels
from nicrun._bundle import Bundle

from . import _folder
from ._lowering import UnsupportedError, lower
from ._pieces import Chain

# A program reads all of a graph's weights for each row, so they must stay in a core's cache.
_MAX_PARAMETERS = 500_000


def add_programs(bundle: Bundle, chains: Sequence[Chain]) -> Bundle:
    """For every graph that a decoder runs, or for none. The chains are of different sizes."""
    manifest = bundle.manifest
    syntheses = [decoder.graph for decoder in manifest.decoders]
    names = manifest.prior_graphs + syntheses
    graphs, files = dict(manifest.graphs), {}
    if any(graphs[name].parameters > _MAX_PARAMETERS for name in names):
        return bundle
    for name in names:
        try:
            program, *at_other_sizes = {
                lower(chain.pieces[name], graphs[name], narrow=name in syntheses)
                for chain in chains
            }
            _kernels.Program(program)
        except (UnsupportedError, ValueError):
            return bundle
        if at_other_sizes:
            return bundle
        graphs[name] = replace(graphs[name], program_file=f"{name}.rows")
        files[f"{name}.rows"] = program
    return _folder.store(bundle.folder, replace(manifest, graphs=graphs), files)
