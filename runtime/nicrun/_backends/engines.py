"""A bundle's TensorRT engines, each found or built when it is first needed."""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._cuda.driver import Gpu
from .._errors import NicError, notify
from .._format.manifest import Grid
from .._system.cache import Shelf
from .engine_builder import RTX, Compilation, Library
from .wire import Wire


class _Loaded(NamedTuple):
    kernels: Any  # TensorRT for RTX finishes an engine on the GPU, and keeps what it compiled here.
    settings: Any  # For a context.
    engine: Any


class LoadedEngines:
    """Use it only while the GPU's context is current."""

    def __init__(self, library: Library, wire: Wire, gpu: Gpu, shelf: Shelf) -> None:
        self._library, self._wire, self._gpu, self._shelf = library, wire, gpu, shelf
        self._runtime = library.trt.Runtime(library.logger)
        self._loaded: dict[str, _Loaded] = {}
        self._lock = threading.Lock()
        self._has_built = False
        self.new_shapes: set[tuple[str, Grid]] = set()  # Their kernels are not on the shelf.

    def context(self, graph: str, grid: Grid) -> Any:
        with self._lock:
            if graph not in self._loaded:
                self._loaded[graph] = self._load(graph)
            if self._library.name == RTX and self._shelf.get("shape", graph, grid) is None:
                self.new_shapes.add((graph, grid))
            return self._loaded[graph].engine.create_execution_context(self._loaded[graph].settings)

    def shelve_kernels(self) -> None:
        with self._lock:
            shapes, self.new_shapes = self.new_shapes, set()
            for graph in {graph for graph, _ in shapes}:
                kernels = self._loaded[graph].kernels
                if kernels is not None and (content := kernels.serialize()) is not None:
                    self._shelf.put(bytes(content), "kernels", graph)
            for shape in shapes:
                self._shelf.put(b"", "shape", *shape)

    def close(self) -> None:
        self.shelve_kernels()
        self._loaded.clear()
        self._runtime = None

    def _load(self, graph: str) -> _Loaded:
        trt = self._library.trt
        loaded = (self._runtime.deserialize_cuda_engine(e) for e in self._candidates(graph) if e)
        engine = next((engine for engine in loaded if engine is not None), None)
        if engine is None:
            raise self._library.complaint(
                f"TensorRT cannot load the engine that it built for {graph}"
            )
        own_memory = trt.ExecutionContextAllocationStrategy.USER_MANAGED
        if self._library.name != RTX:
            return _Loaded(None, own_memory, engine)
        config = engine.create_runtime_config()
        config.set_execution_context_allocation_strategy(own_memory)
        # By default a stand-in kernel runs until the right one is compiled, and a CUDA graph
        # would keep the stand-in for good.
        strategies = trt.DynamicShapesKernelSpecializationStrategy
        config.dynamic_shapes_kernel_specialization_strategy = strategies.EAGER
        if (kernels := config.create_runtime_cache()) is not None:
            if stored := self._shelf.get("kernels", graph):
                kernels.deserialize(stored)  # It stays empty if the driver has changed.
            config.set_runtime_cache(kernels)
        return _Loaded(kernels, config, engine)

    def _candidates(self, graph: str) -> Iterator[bytes | None]:
        """The bundle's engine, then a cached one, then a new one."""
        bundle, library = self._wire.bundle, self._library
        manifest = bundle.manifest
        here = library.name, library.version, self._gpu.capability, self._wire.narrow
        for entry in manifest.engines:
            if (entry.library, entry.version, entry.capability, entry.narrow) == here:
                yield bundle.read_engine(entry, graph)
        if manifest.engine_id and graph in manifest.prior_graphs:
            raise NicError(
                f"the FP16 engines {manifest.engine_id} are damaged, or do not suit {library.name} "
                f"{library.version} on this GPU; new ones could not decode their files"
            )
        yield self._shelf.get("engine", graph)
        if not self._has_built:
            self._has_built = True
            notify(f"building TensorRT engines for {self._gpu.name}; they will be cached")
        built = Compilation(library, self._wire, graph, None).engine()
        self._shelf.put(built, "engine", graph)
        yield built
