"""ONNX Runtime's CPU provider."""

import functools
import os
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._bundle import Bundle
from .._errors import NicError, reason
from .._manifest import Grid
from .._timeline import timed
from .onnx_runtime import open_session, ort, session_options

_MAX_DEFAULT_THREADS = 8


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_DEFAULT_THREADS)


@functools.cache
def _share_one_arena() -> None:
    """With an arena each, the sessions' peaks would add up, and none would reuse warm memory."""
    arena, default = ort.OrtAllocatorType.ORT_ARENA_ALLOCATOR, ort.OrtMemType.DEFAULT
    ort.create_and_register_allocator(ort.OrtMemoryInfo("Cpu", arena, 0, default), None)


class CpuBackend:
    name = "cpu"
    engine_id: str | None = None

    def __init__(self, bundle: Bundle, threads: int | None = None, optimise: bool = True) -> None:
        self.bundle = bundle
        self._threads = threads or default_threads()
        self._optimise = optimise
        self._sessions: dict[str, Any] = {}
        self._lock = threading.Lock()

    def workspace(self, grid: Grid) -> AbstractContextManager["HostWorkspace"]:
        return nullcontext(HostWorkspace(self, grid))

    def describe(self) -> dict[str, str]:
        return {
            "library": f"onnxruntime {ort.__version__}",
            "device": f"CPU, {self._threads} thread(s)",
            "prior_precision": "FP32",
            "synthesis_precision": "FP32",
        }

    def evaluate(self, graph: str, inputs: dict[str, np.ndarray]) -> list[np.ndarray]:
        session = self._sessions.get(graph) or self._open(graph)
        try:
            return list(session.run(self.bundle.manifest.graphs[graph].outputs, inputs))
        except Exception as error:  # Its errors have no common base.
            raise NicError(f"the graph {graph} failed: {reason(error)}") from None

    def _open(self, graph: str) -> Any:
        with self._lock:
            if graph not in self._sessions:
                _share_one_arena()
                options = session_options(self._threads)
                options.add_session_config_entry("session.use_env_allocators", "1")
                if not self._optimise:
                    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
                file, provider = self.bundle.manifest.graphs[graph].file, "CPUExecutionProvider"
                self._sessions[graph] = open_session(self.bundle, file, options, provider)
            return self._sessions[graph]


class HostWorkspace:
    def __init__(self, backend: CpuBackend, grid: Grid) -> None:
        self._backend, self._grid = backend, grid
        self._manifest = backend.bundle.manifest
        self._values: dict[str, np.ndarray] = {}

    def input(self, name: str) -> np.ndarray:
        tensor = self._manifest.tensors[name]
        array = self._values[name] = np.empty(tensor.at(self._grid), tensor.dtype)
        return array

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        for name in graphs:
            graph = self._manifest.graphs[name]
            with timed(name):
                outputs = self._backend.evaluate(name, {k: self._values[k] for k in graph.inputs})
            self._values.update(zip(graph.outputs, outputs, strict=True))
        for name in fetch:
            value, tensor = self._values[name], self._manifest.tensors[name]
            if value.shape != tensor.at(self._grid) or value.dtype != tensor.dtype:
                raise NicError(f"the bundle's graphs and its manifest disagree about {name}")
        return [self._values[name] for name in fetch]
