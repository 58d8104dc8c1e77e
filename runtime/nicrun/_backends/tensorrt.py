"""TensorRT and TensorRT for RTX."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from .._errors import NicError, notify
from .._format.bundle import Bundle
from .._system import cache
from .base import UnavailableError
from .device import Bound, DeviceBackend, DeviceWorkspace
from .engine_builder import PLAIN, RTX, Compilation, Library, profile, source_file


class _Loaded(NamedTuple):
    engine: Any
    config: Any  # For RTX, which finishes an engine on the GPU...
    kernels: Any  # ...and keeps what it compiled in this.


def _library(bundle: Bundle) -> Library:
    """The flavour that the bundle has engines for, if it is installed, and otherwise either."""
    shipped = [entry.library for entry in bundle.manifest.engines]
    for name in sorted((RTX, PLAIN), key=lambda name: name not in shipped):
        with suppress(UnavailableError):
            return Library(name)
    raise UnavailableError(
        "the tensorrt backend needs TensorRT: pip install tensorrt-rtx cuda-bindings "
        "(the [tensorrt-rtx] extra), or tensorrt for a GPU that is not an RTX"
    )


def create(bundle: Bundle, threads: int | None) -> "TensorRtBackend":
    return TensorRtBackend(bundle)


class TensorRtBackend(DeviceBackend):
    name = "tensorrt"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._library = _library(bundle)
        self.engine_id = bundle.manifest.engine_id
        self._engines: dict[str, _Loaded] = {}
        self._loading = threading.Lock()
        with self.gpu.current():
            self._runtime = self._library.trt.Runtime(self._library.logger)
        self.resources.keep(self._runtime)

    def describe(self) -> dict[str, str]:
        return {"library": f"{self._library.name} {self._library.version}", **super().describe()}

    def bind(self, graph: str, space: DeviceWorkspace) -> Bound:
        """A context of its own, so that its shapes never change and a CUDA graph stays valid."""
        with self._loading:
            if graph not in self._engines:
                self._engines[graph] = self._load(graph)
                self.resources.keep(self._engines[graph])
            engine, config, kernels = self._engines[graph]
            own_memory = self._library.trt.ExecutionContextAllocationStrategy.USER_MANAGED
            context = engine.create_execution_context(own_memory if config is None else config)

        def require(done: object, what: str) -> None:
            if not done:
                raise NicError(f"TensorRT cannot {what} for the graph {graph}")

        require(context is not None, "make a context")
        described = self.bundle.manifest.graphs[graph]
        for name in described.inputs:
            require(context.set_input_shape(name, space.shape(name)), f"set the shape of {name}")
        for name in described.outputs:
            require(tuple(context.get_tensor_shape(name)) == space.shape(name), f"size {name}")
        for name in described.inputs + described.outputs:
            require(context.set_tensor_address(name, space.address(name)), f"place {name}")
        size = context.update_device_memory_size_for_shapes()
        context.set_device_memory(space.resources.device_memory(size), size)
        space.resources.keep(context)
        stream, lock, unsaved = int(space.stream), self._loading, [self._key(graph)]

        def enqueue() -> None:
            require(context.execute_async_v3(stream), "run")
            if kernels is not None and unsaved:  # The first run at a shape compiles its kernels.
                with lock:
                    cache.put("kernels", unsaved.pop(), bytes(kernels.serialize()))

        return Bound(enqueue, lambda: kernels is None or bool(context.is_stream_capturable(stream)))

    def _key(self, graph: str) -> object:
        manifest, library = self.bundle.manifest, self._library
        source = manifest.files[source_file(manifest, graph)]
        return library.name, library.version, self.gpu.name, source, profile(manifest, graph)

    def _load(self, graph: str) -> _Loaded:
        trt = self._library.trt
        loaded = (self._runtime.deserialize_cuda_engine(e) for e in self._candidates(graph) if e)
        engine = next((engine for engine in loaded if engine is not None), None)
        if engine is None:
            raise NicError(f"TensorRT cannot load the engine that it built for {graph}")
        if self._library.name != RTX:
            return _Loaded(engine, None, None)
        config = engine.create_runtime_config()
        config.set_execution_context_allocation_strategy(
            trt.ExecutionContextAllocationStrategy.USER_MANAGED
        )
        # By default a stand-in kernel runs until the right one is compiled, and a CUDA graph
        # would keep the stand-in for good.
        strategies = trt.DynamicShapesKernelSpecializationStrategy
        config.dynamic_shapes_kernel_specialization_strategy = strategies.EAGER
        kernels = config.create_runtime_cache()
        if stored := cache.get("kernels", self._key(graph)):
            kernels.deserialize(stored)  # It stays empty if the driver has changed.
        config.set_runtime_cache(kernels)
        return _Loaded(engine, config, kernels)

    def _candidates(self, graph: str) -> Iterator[bytes | None]:
        """The bundle's engine, then a cached one, then a new one."""
        manifest, library = self.bundle.manifest, self._library
        here = library.name, library.version, self.gpu.capability
        for entry in manifest.engines:
            if (entry.library, entry.version, entry.capability) == here:
                yield self.bundle.read_engine(entry, graph)
        if manifest.engine_id and graph in manifest.prior_graphs:
            raise NicError(
                f"the FP16 engines {manifest.engine_id} are damaged, or do not suit {library.name} "
                f"{library.version} on this GPU; new ones could not decode their files"
            )
        yield cache.get("engines", self._key(graph))
        if not self._engines:
            notify(f"building TensorRT engines for {self.gpu.name}; they will be cached")
        built = Compilation(library, self.bundle, graph, None).engine()
        cache.put("engines", self._key(graph), built)
        yield built
