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
from .values import UnsupportedError, need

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
    programs: dict[str, bytes] = {}
    faults: dict[str, str] = {}
    wide: set[str] = set()

    def add(name: str, narrow: bool) -> bool:
        try:
            one, *others = {lower(c.pieces[name], manifest.graphs[name], narrow) for c in chains}
            need(not others, "it has a constant or a slice that follows the picture's size")
            _kernels.Program(one)
            programs[name] = one
        except UnsupportedError as error:
            faults[name] = str(error)
        except _kernels.Error as error:
            faults[name] = f"it is past a limit of row programs ({error.args[0]})"
        return name in programs

    lines, priors = [], manifest.prior_graphs
    for name in priors:
        if (count := manifest.graphs[name].parameters) > _MAX_PRIOR_PARAMETERS:
            faults[name] = (
                f"it has {count:,} parameters, over the limit of {_MAX_PRIOR_PARAMETERS:,}"
            )
    if faults or not all(add(name, narrow=False) for name in priors):
        name, fault = next(iter(faults.items()))
        lines.append(f"The priors run on ONNX Runtime, as {name} is no row program: {fault}")
        programs.clear()
        faults |= {other: f"{name} is none, as {fault}" for other in priors if other not in faults}
    for name in (decoder.graph for decoder in manifest.decoders):
        if not add(name, narrow=True):
            lines.append(f"{name}: FP32 on ONNX Runtime, as it is no row program: {faults[name]}")
            continue
        changed, worst = _difference(programs[name], samples, name)
        text = f"INT16 changes {changed:.1%} of the values, by at most {worst}"
        if changed > _MAX_CHANGED or worst > 1:
            del programs[name]
            text += "; that is too much, so a CPU runs it in FP32"
            if not faults.keys() & set(priors):  # So that it can still be packed.
                add(name, narrow=False)
                wide.add(name)
            faults |= {} if name in programs else {name: text}
        lines.append(f"{name}: {text}")

    def stored(programs: dict[str, bytes], faults: dict[str, str]) -> Bundle:
        files = {f"{name}.rows": file for name, file in programs.items()}
        graphs = {
            name: replace(
                graph,
                program_file=f"{name}.rows" if name in programs else None,
                no_program=faults.get(name),
                wide_program=name in wide and name in programs,
            )
            for name, graph in manifest.graphs.items()
        }
        return _folder.store(bundle.folder, replace(manifest, graphs=graphs), files)

    try:
        added = stored(programs, faults)
        return Added(added, agreement.against(added, references) if programs else 0, lines)
    except NicError:
        for name in programs:
            (bundle.folder / f"{name}.rows").unlink()
        line = "No row programs: they disagree with PyTorch, so a CPU runs the ONNX graphs."
        return Added(
            stored({}, faults | dict.fromkeys(programs, "it disagrees with PyTorch")), 0, [line]
        )


def _difference(file: bytes, samples: Samples, name: str) -> tuple[float, int]:
    """From the ONNX graph's pixels, at worst: the share of values that differ, and by how much."""
    program, processor, share, worst = _kernels.Program(file), _kernels.Processor(1), 0.0, 0
    inputs = samples.bundle.manifest.graphs[name].inputs
    for feed, (expected,) in zip(samples.feeds[name], samples.results[name], strict=True):
        pixels = np.empty_like(expected)
        program.run([feed[key] for key in inputs], [pixels], processor)
        gap = np.abs(pixels.astype(np.int16) - expected)
        unclipped = np.count_nonzero((gap > 0) | (expected % 255 > 0))  # The others hide errors.
        share = max(share, np.count_nonzero(gap) / max(int(unclipped), 1))
        worst = max(worst, int(gap.max()))
    return share, worst
