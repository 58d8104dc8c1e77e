"""The CPU: the kernels run a graph that has a row program, and ONNX Runtime runs any other."""

import math
import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from .. import _kernels
from .._errors import NicError, reason
from .._format.bundle import Bundle
from .._format.manifest import Decoder, Grid, Tensor
from .._format.tiling import Box
from .._system.cache import Shelf
from .._system.environment import choice
from .._system.timeline import timed
from . import whole
from .base import LatentDecoder, WholeDecoder

_MAX_DEFAULT_THREADS = 8
_MAX_IDLE, _MAX_IDLE_BYTES = 4, 64 << 20
_CACHE_LINE = 64

Allocator = Callable[[str], np.ndarray]  # Gives room for the tensor of that name.
_Runner = Callable[[dict[str, np.ndarray], Allocator], list[np.ndarray]]


def default_threads(most: int = _MAX_DEFAULT_THREADS) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, most)


def coder_bits() -> int:
    """The widest registers that the coder may use."""
    return 0 if choice("NIC_CODER", "plain") else 512


def create(bundle: Bundle, threads: int | None) -> "CpuBackend":
    return CpuBackend(bundle, threads)


class CpuBackend:
    name, on_gpu, priors, runs_priors = "cpu", False, "cpu", True
    engine_id: str | None = None
    decodes_whole = True  # A subclass that watches each graph turns this off.

    def __init__(
        self,
        bundle: Bundle,
        threads: int | None = None,
        optimise: bool = True,
        programs: bool | None = None,
    ) -> None:
        self.bundle, self._threads = bundle, threads or default_threads()
        self.device = f"CPU, {self._threads} thread(s)"
        wanted = choice("NIC_GRAPHS", "onnx", *_kernels.instruction_sets())
        instructions = "" if wanted == "onnx" else wanted
        self._processor = _kernels.Processor(self._threads, instructions, coder_bits())
        if programs is None:  # ONNX Runtime is far quicker than the plain operators.
            programs = wanted != "onnx" and (
                bool(instructions) or self._processor.instructions != "plain"
            )
        graphs = bundle.manifest.graphs.values()
        self.runs_programs = programs and any(graph.program_file for graph in graphs)
        self._whole: dict[str, whole.Packed | None] = {}
        self._optimise = optimise
        self._runners: dict[str, _Runner] = {}
        # Faulting in fresh pages would be a tenth of a decode. ONNX Runtime has its own arena.
        self._idle: deque[_Memory] = deque(maxlen=_MAX_IDLE * self.runs_programs)
        self._lock = threading.Lock()

    @contextmanager
    def workspace(self, grid: Grid) -> Iterator["HostWorkspace"]:
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = _Memory()
        yield HostWorkspace(self, grid, memory)
        if memory.size() <= _MAX_IDLE_BYTES:
            self._idle.append(memory)

    @property
    def synthesis(self) -> "CpuBackend":
        return self

    @property
    def encoder(self) -> "CpuBackend":
        return self

    def simpler(self) -> None:
        return None

    @cached_property
    def shelf(self) -> Shelf:
        return Shelf("devices", (platform.node(), self.describe(), self.bundle.manifest.files))

    def settle(self) -> None:
        if "shelf" in vars(self):
            self.shelf.save()

    def whole_decoder(self, decoder: Decoder) -> WholeDecoder | None:
        return packed.decode if (packed := self._packed(decoder)) else None

    def latent_decoder(self) -> LatentDecoder | None:
        lightest = self.bundle.manifest.decoders[-1]
        return packed.latent if (packed := self._packed(lightest)) else None

    def _packed(self, decoder: Decoder) -> whole.Packed | None:
        if decoder.name not in self._whole:
            able = self.decodes_whole and self.runs_programs
            self._whole[decoder.name] = (
                whole.load(self.bundle, decoder, self._processor) if able else None
            )
        return self._whole[decoder.name]

    def describe(self) -> dict[str, str]:
        manifest = self.bundle.manifest
        syntheses = [self._program_file(decoder.graph) for decoder in manifest.decoders]
        wide = [manifest.graphs[decoder.graph].wide_program for decoder in manifest.decoders]
        precisions = {
            "INT16" if f and not w else "FP32" for f, w in zip(syntheses, wide, strict=True)
        }
        libraries = [f"row programs ({self._processor.instructions})"] * self.runs_programs
        if not all([*syntheses, *map(self._program_file, manifest.prior_graphs)]):
            from .onnx_runtime import ort

            libraries.append(f"onnxruntime {ort.__version__}")
        return {
            "library": " and ".join(libraries),
            "device": self.device,
            "prior_precision": "FP32",
            "synthesis_precision": " and ".join(sorted(precisions)),
        }

    def evaluate(
        self, graph: str, inputs: dict[str, np.ndarray], room: Allocator
    ) -> list[np.ndarray]:
        runner = self._runners.get(graph) or self._open(graph)
        try:
            return runner(inputs, room)
        except MemoryError:
            raise
        except Exception as error:  # ONNX Runtime's errors have no common base.
            raise NicError(f"the graph {graph} failed: {reason(error)}") from None

    def _program_file(self, graph: str) -> str | None:
        return self.bundle.manifest.graphs[graph].program_file if self.runs_programs else None

    def _open(self, name: str) -> _Runner:
        with self._lock:
            if name not in self._runners:
                file = self._program_file(name)
                self._runners[name] = self._program(name, file) if file else self._session(name)
            return self._runners[name]

    def _program(self, name: str, file: str) -> _Runner:
        try:
            program = _kernels.Program(self.bundle.read(file))
        except _kernels.Error as error:
            raise NicError(f"the kernels cannot load {file}: {error.args[0]}") from None
        graph, processor = self.bundle.manifest.graphs[name], self._processor

        def run(inputs: dict[str, np.ndarray], room: Allocator) -> list[np.ndarray]:
            outputs = [room(key) for key in graph.outputs]
            program.run([inputs[key] for key in graph.inputs], outputs, processor)
            return outputs

        return run

    def _session(self, name: str) -> _Runner:
        from .onnx_runtime import CpuSession

        graph = self.bundle.manifest.graphs[name]
        session = CpuSession(self.bundle, graph.file, self._threads, self._optimise)
        return lambda inputs, room: session.run(graph.outputs, inputs)


class _Memory:
    """Room for each tensor, which outlasts a workspace and starts on a cache line."""

    def __init__(self) -> None:
        self._bytes: dict[str, np.ndarray] = {}
        self._last: dict[str, tuple[Grid, np.ndarray]] = {}

    def size(self) -> int:
        return sum(array.size for array in self._bytes.values())

    def array(self, name: str, tensor: Tensor, grid: Grid) -> np.ndarray:
        if name not in self._last or self._last[name][0] != grid:
            shape = tensor.at(grid)
            size = math.prod(shape) * np.dtype(tensor.dtype).itemsize
            if name not in self._bytes or self._bytes[name].size < size:
                raw = np.empty(size + _CACHE_LINE, np.uint8)
                self._bytes[name] = raw[-raw.ctypes.data % _CACHE_LINE :]
            self._last[name] = grid, self._bytes[name][:size].view(tensor.dtype).reshape(shape)
        return self._last[name][1]


class HostWorkspace:
    def __init__(self, backend: CpuBackend, grid: Grid, memory: _Memory) -> None:
        self._backend, self._grid, self._memory = backend, grid, memory
        self._manifest = backend.bundle.manifest
        self._values: dict[str, np.ndarray] = {}

    def input(self, name: str) -> np.ndarray:
        self._values[name] = self._memory.array(name, self._manifest.tensors[name], self._grid)
        return self._values[name]

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        for name in graphs:
            graph = self._manifest.graphs[name]
            inputs = {key: self._values[key] for key in graph.inputs}
            with timed(name):
                outputs = self._backend.evaluate(name, inputs, self.input)
            self._values.update(zip(graph.outputs, outputs, strict=True))
        for name in fetch:
            value, tensor = self._values[name], self._manifest.tensors[name]
            if value.shape != tensor.at(self._grid) or value.dtype != tensor.dtype:
                raise NicError(f"the bundle's graphs and its manifest disagree about {name}")
        return [self._values[name] for name in fetch]

    def route(self, coded: int, graphs: tuple[str, ...], fetch: tuple[str, ...]) -> None:
        return None

    def keep(self, name: str) -> np.ndarray:
        return self.run([], [name])[0].copy()

    def place(self, name: str, window: Box, kept: np.ndarray, box: Box) -> None:
        shared = box.overlap(window)
        shared.within(window, self.input(name))[...] = shared.within(box, kept)
