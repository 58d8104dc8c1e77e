"""Other arithmetics behind the backend interface. The portability benchmark uses these too."""

import copy
from dataclasses import replace
from itertools import islice

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from nicexport._capture.pieces import Chain
from nicrun import NicError, _kernels
from nicrun._backends.cpu import CpuBackend
from nicrun._codec import encoding, probe
from nicrun._codec.decoding import Decoding
from nicrun._images.picture import Picture

from .files import parts


def _to_tf32(x):
    return ((x.contiguous().view(torch.int32) + 0x1000) & ~0x1FFF).view(torch.float32)


class _Arithmetic(TorchFunctionMode):
    def __init__(self, dtype, tf32):
        super().__init__()
        self._dtype, self._tf32 = dtype, tf32

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if func is torch.Tensor.float:
            return args[0].to(self._dtype)
        if self._tf32 and func.__name__.partition(".")[0] in (
            "conv2d",
            "conv_transpose2d",
            "convolution",
            "linear",
        ):
            args = (_to_tf32(args[0]), _to_tf32(args[1]), *args[2:])
        return func(*args, **(kwargs or {}))


class Stepwise(CpuBackend):
    """It runs each row program from Python, so that a test can watch or change what it gives."""

    def __init__(self, bundle, threads=None):
        super().__init__(bundle, threads, programs=False)
        self._grid, self._rows = None, {}

    def _run_foreign(self, index, grid, *memory):
        self._grid = grid
        super()._run_foreign(index, grid, *memory)

    def evaluate(self, graph, inputs):
        manifest = self.bundle.manifest
        own = manifest.graphs[graph]
        if not own.program_file:
            return super().evaluate(graph, inputs)
        if graph not in self._rows:
            self._rows[graph] = _kernels.Program(self.bundle.read(own.program_file))
        tensors = (manifest.tensors[name] for name in own.outputs)
        outputs = [np.empty(tensor.at(self._grid), tensor.dtype) for tensor in tensors]
        self._rows[graph].run([inputs[name] for name in own.inputs], outputs, self.processor)
        return outputs


class TorchBackend(Stepwise):
    """Each graph's piece in eager PyTorch. With `tf32`, products see 10-bit mantissas."""

    name = "pytorch"

    def __init__(self, bundle, model, dtype=torch.float32, tf32=False):
        super().__init__(bundle)
        model = copy.deepcopy(model).requires_grad_(False)
        self._pieces = Chain(model, (1, 1)).pieces
        model.to(dtype)
        self._dtype, self._tf32 = dtype, tf32

    def evaluate(self, graph, inputs):
        piece, state = self._pieces[graph], {}
        for key, name in piece.inputs.items():
            value = torch.from_numpy(inputs[name]) if name in inputs else piece.before[key]
            state[key] = value.to(self._dtype) if value.is_floating_point() else value
        with _Arithmetic(self._dtype, self._tf32):
            state = {**piece.before, **state}
            piece.step(state)
        made = {name: state[key] for key, name in piece.outputs.items()}
        manifest = self.bundle.manifest
        return [
            np.ascontiguousarray(made[name].numpy(), manifest.tensors[name].dtype)
            for name in manifest.graphs[graph].outputs
        ]


class Nudged(Stepwise):
    """Moves every log(scale) by `amount`, towards its nearest edge."""

    name = "nudged"

    def __init__(self, bundle, amount):
        super().__init__(bundle)
        manifest = bundle.manifest
        self._guides = {stage.guide for stage in manifest.stages}
        self._bins = {
            manifest.graphs[s.wavefront.graph].outputs[1] if s.wavefront else s.guide: s.bins
            for s in manifest.stages
        }
        self.amounts = dict.fromkeys(self._bins, amount)

    def evaluate(self, graph, inputs):
        outputs = super().evaluate(graph, inputs)
        for index, name in enumerate(self.bundle.manifest.graphs[graph].outputs):
            if bins := self._bins.get(name):
                exact = outputs[index].astype(np.float64)
                place = (exact - bins.low) / bins.step
                if bins.shifts and name in self._guides:  # Their second half is the means.
                    half = exact.shape[1] // 2
                    place[:, half:] = exact[:, half:] * bins.shifts + 0.5
                direction = np.where(place % 1 < 0.5, -1, 1)
                outputs[index] = (exact + direction * self.amounts[name]).astype(np.float32)
        return outputs


def encode(backend, pixels, quality=50):
    stored = 100 * quality if backend.bundle.manifest.rate else 0
    return encoding.encode(backend, Picture(pixels), stored)


def decode(backend, data):
    """Past the probe, which a Codec would insist on."""
    decoder = backend.bundle.manifest.decoders[-1]
    return np.asarray(Decoding(backend, parts(data).header, decoder).pixels())


def decode_watching(backend, data):
    """The pixels, or None if the file is refused, and each stage's log(scale)."""
    manifest, evaluate, scales = backend.bundle.manifest, backend.evaluate, {}
    guides = {stage.guide for stage in manifest.stages}

    def watched(graph, *arguments):
        outputs = evaluate(graph, *arguments)
        named = zip(manifest.graphs[graph].outputs, outputs, strict=True)
        scales.update((name, value.copy()) for name, value in named if name in guides)
        return outputs

    backend.evaluate = watched
    try:
        return decode(backend, data), scales
    except NicError:
        return None, dict(islice(scales.items(), 1))  # Later ones may follow wrong symbols.
    finally:
        del backend.evaluate


def epsilons_in(bundle, data):
    """By each stage's guide."""
    guides = [stage.guide for stage in bundle.manifest.stages]
    header = parts(data).header
    codes = header.stage_codes + [header.epsilon_code] * len(guides)
    return dict(zip(guides, map(_kernels.epsilon_of, codes), strict=False))


def share_of_epsilon(bundle, data, expected, seen):
    """The most that two decodes' scales differ by, over their stage's epsilon in the file."""
    bins = {stage.guide: stage.bins for stage in bundle.manifest.stages}
    epsilons = epsilons_in(bundle, data)
    return max(probe.scale_error(bins[k], expected[k], seen[k]) / epsilons[k] for k in seen)


def with_guard(bundle, code):
    """The same bundle, writing another epsilon into its files. Zero is no guard."""
    stages = [replace(stage, bright_epsilon_codes=[]) for stage in bundle.manifest.stages]
    return bundle.changed(epsilon_code=code, stages=stages)
