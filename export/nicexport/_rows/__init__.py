"""Add row programs to a bundle, for the graphs that gain from them and come out the same."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, _kernels
from nicrun._format.manifest import Manifest

from .. import _folder
from .._capture.pieces import Chain
from .._checks import agreement
from .._checks.reference import Reference
from .._checks.samples import Samples
from .lowering import lower
from .values import UnsupportedError, need

# Of the values that int16 may round the other way. That many cost 0.02 dB at 42 dB.
_MAX_CHANGED = 0.1


class Added(NamedTuple):
    bundle: Bundle
    scale_error: float
    lines: list[str]  # One about each synthesis.


class _Result(NamedTuple):
    """What became of one graph."""

    program: bytes | None = None
    fault: str | None = None  # Why it has none.
    wide: bool = False  # A synthesis in float32.


def _programs(name: str, chains: Sequence[Chain], manifest: Manifest, narrow: bool) -> list[bytes]:
    graph, sizes = manifest.graphs[name], {k: x.at((1, 1))[2:] for k, x in manifest.tensors.items()}
    even = [key for key, sides in sizes.items() if not any(side % 2 for side in sides)]
    one, *others = {tuple(lower(chain.pieces[name], graph, narrow, even)) for chain in chains}
    need(not others, "it has a constant or a slice that follows the picture's size")
    valid, fault = [], ""
    for program in one:
        try:
            _kernels.Program(program)
            valid.append(program)
        except NicError as error:
            fault = f"it is past a limit of row programs ({error})"
    need(valid, fault)
    return valid


def _priors(chains: Sequence[Chain], manifest: Manifest) -> tuple[dict[str, _Result], list[str]]:
    """All or none, and then with a line that says why."""
    names, results = manifest.prior_graphs, {}
    try:
        for name in names:
            results[name] = _Result(_programs(name, chains, manifest, narrow=False)[0])
    except UnsupportedError as error:
        fault = f"the priors need programs together, and {name} can have none, as {error}"
        results = dict.fromkeys(names, _Result(fault=fault))
        line = f"The priors run on ONNX Runtime, as {name} is no row program: {error}"
        return results | {name: _Result(fault=str(error))}, [line]
    return results, []


def _encoder(chains: Sequence[Chain], manifest: Manifest) -> dict[str, _Result]:
    results = {}
    for name in manifest.encoder_graphs:
        try:
            results[name] = _Result(_programs(name, chains, manifest, narrow=False)[0])
        except UnsupportedError as error:
            results[name] = _Result(fault=str(error))
    return results


def _synthesis(name: str, chains: Sequence[Chain], samples: Samples) -> tuple[_Result, str]:
    """With a line about it."""
    manifest = samples.bundle.manifest
    try:
        programs = _programs(name, chains, manifest, narrow=not manifest.bands)
    except UnsupportedError as error:
        return _Result(fault=str(error)), f"FP32 on ONNX Runtime, as it is no row program: {error}"
    if manifest.bands:
        return _Result(programs[0], wide=True), "FP32, as bands may have more than 8 bits"
    for program in programs:
        changed, worst = _difference(program, samples, name)
        text = f"INT16 changes {changed:.1%} of the values, by at most {worst}"
        if changed <= _MAX_CHANGED and worst <= 1:
            return _Result(program), text + ", in Winograd's form" * (program is not programs[-1])
    text += "; that is too much, so a CPU runs it in FP32"
    with suppress(UnsupportedError):
        return _Result(_programs(name, chains, manifest, narrow=False)[0], wide=True), text
    return _Result(fault=text), text


def _stored(bundle: Bundle, results: Mapping[str, _Result]) -> Bundle:
    graphs = dict(bundle.manifest.graphs)
    for name, (program, fault, wide) in results.items():
        file = f"{name}.rows" if program else None
        graphs[name] = replace(graphs[name], program_file=file, no_program=fault, wide_program=wide)
    files = {f"{name}.rows": program for name, (program, *_) in results.items() if program}
    return _folder.store(bundle.path, replace(bundle.manifest, graphs=graphs), files)


def add_programs(
    samples: Samples, chains: Sequence[Chain], references: Sequence[Reference]
) -> Added:
    """For the priors together, and for each other graph by itself. The chains differ in size."""
    bundle = samples.bundle
    results, lines = _priors(chains, bundle.manifest)
    for name in (decoder.graph for decoder in bundle.manifest.decoders):
        results[name], text = _synthesis(name, chains, samples)
        lines.append(f"{name}: {text}")
    encoder = _encoder(chains, bundle.manifest)
    results |= encoder
    for suspects, whose in (encoder, "The encoder has no"), (results, "No"):
        with suppress(NicError):
            added = _stored(bundle, results)
            return Added(added, agreement.against(added, references), lines)
        for name in [name for name in suspects if results[name].program]:
            (bundle.path / f"{name}.rows").unlink()
            results[name] = _Result(fault="it disagrees with PyTorch")
        line = f"{whose} row programs: they disagree with PyTorch, so a CPU runs the ONNX graphs."
        lines = [*lines, line] if suspects is encoder else [line]
    return Added(_stored(bundle, results), 0, lines)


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
