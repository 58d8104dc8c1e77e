"""Compile a bundle's graph into a TensorRT engine, with either flavour of TensorRT."""

import functools
import os
from collections import deque
from importlib import import_module
from typing import Any

from .._cuda.driver import TF32_OVERRIDE, Gpu, built_for
from .._errors import NicError, UnavailableError, reason
from .._format.manifest import Grid, Manifest
from .wire import Wire

RTX, PLAIN = "tensorrt_rtx", "tensorrt"
_USUAL_SIZE = 512, 768  # What the kernels are first tuned for.


def rtx_runs_on(capability: int) -> bool:
    """Known without importing it, as it may then be plain TensorRT that must be imported."""
    return capability in (75, 80, 86, 89) or capability >= 120


class Library:
    def __init__(self, name: str) -> None:
        try:
            self.trt: Any = import_module(name)
        except (ImportError, OSError) as error:
            extra = name.replace("_", "-")
            raise UnavailableError(
                f"{name} cannot be imported ({reason(error)}); pip install {extra} cuda-bindings"
            ) from None
        self.name, self.version = name, str(self.trt.__version__)
        self.logger = _logger(self.trt)

    def complaint(self, text: str) -> NicError:
        """With what TensorRT has logged of late."""
        logged = [self.logger.errors.popleft() for _ in range(len(self.logger.errors))]
        return NicError(": ".join([text, *logged]))


@functools.cache
def _logger(trt: Any) -> Any:
    """TensorRT takes one logger for a process, and it must outlive all that uses it. Its own writes
    to standard output, which may be carrying a picture."""

    class Logger(trt.ILogger):
        def __init__(self) -> None:
            trt.ILogger.__init__(self)
            self.errors: deque[str] = deque(maxlen=2)

        def log(self, severity: Any, message: str) -> None:
            if int(severity) <= int(trt.ILogger.ERROR):
                self.errors.append(" ".join(message.split())[:400])

    return Logger()


def open_gpu(library: str) -> Gpu:
    package = library.replace("_", "-")
    return Gpu(package, built_for(package), f"{package}-cu12")


def profile(manifest: Manifest, graph: str) -> tuple[Grid, Grid, Grid]:
    """The least, the usual and the largest grid that the runtime can give a graph."""
    cells = manifest.tile // manifest.align
    usual = [min(max(1, size // manifest.align), cells) for size in _USUAL_SIZE]
    for stage in manifest.stages:
        if stage.wavefront and graph in (stage.wavefront.graph, stage.wavefront.finish):
            tensor = manifest.tensors[stage.symbols]
            longest = tensor.at((cells, cells))[2]
            return (1, 1), (1, max(1, longest // 4)), (1, longest)
    halos = {decoder.graph: decoder.halo for decoder in manifest.decoders}
    halos[manifest.analysis] = manifest.analysis_halo
    most = cells + 2 * halos.get(graph, 0) // manifest.align
    if graph in halos and manifest.pane:
        most = manifest.pane // manifest.align
    return (1, 1), (min(usual[0], most), min(usual[1], most)), (most, most)


class Compilation:
    """A parsed network and its settings. With no capability, it is for the GPU that is here."""

    def __init__(self, library: Library, wire: Wire, graph: str, capability: int | None) -> None:
        trt, manifest = library.trt, wire.bundle.manifest
        self._library, self._graph = library, graph
        if graph in manifest.prior_graphs and os.environ.get(TF32_OVERRIDE, "0") != "0":
            raise NicError(f"the priors need true FP32; unset {TF32_OVERRIDE}")
        try:
            self._builder = trt.Builder(library.logger)
        except (TypeError, RuntimeError) as error:  # The bindings' way to say that it got null.
            raise NicError(f"{library.name} cannot make a builder: {reason(error)}") from None
        flag = getattr(trt.NetworkDefinitionCreationFlag, "STRONGLY_TYPED", None)
        # Strongly typed, so its precision is whatever the graph says.
        self.network = self._builder.create_network(0 if flag is None else 1 << int(flag))
        self._parser = trt.OnnxParser(self.network, library.logger)  # It owns the weights.
        if not self._parser.parse(wire.source(graph, half=True)):
            first = " ".join(str(self._parser.get_error(0)).split())
            raise NicError(f"TensorRT cannot read the graph {graph}: {first}")

        self.config = self._builder.create_builder_config()
        self.config.clear_flag(trt.BuilderFlag.TF32)  # It is far too coarse for priors.
        if library.name == RTX:
            self.config.set_flag(trt.BuilderFlag.REQUIRE_USER_ALLOCATION)  # For stream capture.
            self._aim(trt, capability)
        shapes = self._builder.create_optimization_profile()
        for name in wire.inputs(graph):
            shapes.set_shape(name, *map(wire.tensors[name].at, profile(manifest, graph)))
        if self.config.add_optimization_profile(shapes) < 0:
            raise NicError(f"TensorRT refuses the shapes of the graph {graph}")

    def _aim(self, trt: Any, capability: int | None) -> None:
        target = getattr(
            trt.ComputeCapability, f"SM{capability}" if capability else "CURRENT", None
        )
        if target is None:
            known = [name.lower() for name in dir(trt.ComputeCapability) if name.startswith("SM")]
            raise NicError(
                f"TensorRT for RTX does not build for sm{capability}, only for {', '.join(known)}; "
                "on that GPU, use --engine local"
            )
        self.config.num_compute_capabilities = 1
        if not self.config.set_compute_capability(target, 0):
            raise NicError(f"TensorRT for RTX refuses the target {target.name}")

    def engine(self) -> bytes:
        self._library.logger.errors.clear()
        built = self._builder.build_serialized_network(self.network, self.config)
        if built is None:
            raise self._library.complaint(f"TensorRT cannot build the graph {self._graph}")
        return bytes(built)
