"""Add row programs to a bundle, for the graphs that gain from them and come out the same."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, _kernels

from .. import _folder
from .._capture.pieces import Chain
from .._checks import agreement
from .._checks.reference import Reference
from .._checks.samples import Samples
from .lowering import lower
from .values import UnsupportedError

# A large prior's maps are small and its kernels wide, which ONNX Runtime does as well.
_MAX_PRIOR_PARAMETERS = 500_000
# Of the values that int16 may round the other way. That many cost 0.02 dB at 42 dB.
_MAX_CHANGED = 0.1


class Added(NamedTuple):
    bundle: Bundle
    scale_error: float
    lines: list[str]  # One about each synthesis.


def add_programs(
    samples: Samples, chains: Sequence[Chain], references: Sequence[Reference]
) -> Added:
    """For all the priors or none, and for each synthesis by itself. The chains differ in size."""
    bundle, manifest = samples.bundle, samples.bundle.manifest
    if not _kernels.runs_programs():
        return Added(bundle, 0, ["No row programs: this processor cannot check them."])

    def program(name: str, narrow: bool) -> bytes | None:
        try:
            one, *others = {lower(c.pieces[name], manifest.graphs[name], narrow) for c in chains}
            _kernels.Program(one)
        except (UnsupportedError, ValueError):
            return None
        return None if others else one

    programs, lines = {}, []
    if all(manifest.graphs[n].parameters <= _MAX_PRIOR_PARAMETERS for n in manifest.prior_graphs):
        programs = {n: file for n in manifest.prior_graphs if (file := program(n, narrow=False))}
    if len(programs) < len(manifest.prior_graphs):
        programs = {}
    for name in (decoder.graph for decoder in manifest.decoders):
        if not (file := program(name, narrow=True)):
            lines.append(f"{name}: FP32 on a CPU, as a row program lacks one of its operators")
            continue
        changed, worst = _difference(file, samples, name)
        text = f"{name}: INT16 changes {changed:.1%} of the values, by at most {worst}"
        if changed <= _MAX_CHANGED and worst <= 1:
            programs[name] = file
        else:
            text += "; that is too much, so a CPU runs it in FP32"
        lines.append(text)
    if not programs:
        return Added(bundle, 0, lines)

    graphs = {
        name: replace(manifest.graphs[name], program_file=f"{name}.rows") for name in programs
    }
    files = {f"{name}.rows": file for name, file in programs.items()}
    bundle = _folder.store(bundle.folder, replace(manifest, graphs=manifest.graphs | graphs), files)
    try:
        return Added(bundle, agreement.against(bundle, references), lines)
    except NicError:
        for name in files:
            (bundle.folder / name).unlink()
        line = "No row programs: they disagree with PyTorch, so a CPU runs the ONNX graphs."
        return Added(_folder.store(bundle.folder, manifest, {}), 0, [line])


def _difference(file: bytes, samples: Samples, name: str) -> tuple[float, int]:
    """From the ONNX graph's pixels, at worst: the share of values that differ, and by how much."""
    program, pool, share, worst = _kernels.Program(file), _kernels.Pool(1), 0.0, 0
    inputs = samples.bundle.manifest.graphs[name].inputs
    for feed, (expected,) in zip(samples.feeds[name], samples.results[name], strict=True):
        pixels = np.empty_like(expected)
        program.run([feed[key] for key in inputs], [pixels], pool)
        gap = np.abs(pixels.astype(np.int16) - expected)
        unclipped = np.count_nonzero((gap > 0) | (expected % 255 > 0))  # The others hide errors.
        share = max(share, np.count_nonzero(gap) / max(int(unclipped), 1))
        worst = max(worst, int(gap.max()))
    return share, worst
