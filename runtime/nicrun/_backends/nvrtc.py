"""Our own CUDA kernels, which NVRTC compiles from a bundle's row programs."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property

from .._cuda.compiler import CUDA_12, Compiler
from .._cuda.driver import Gpu
from .._cuda.expressions import Codes, Port
from .._cuda.graph import Buffer, Graph, Step
from .._cuda.source import Form, fingerprint
from .._errors import NicError, UnavailableError, notify
from .._format import manifest as manifests
from .._format.bundle import Bundle
from .cpu import CpuBackend
from .device import DeviceBackend
from .device_workspace import Bound, DeviceWorkspace
from .wire import BYTES, CODES, MARGIN, WHOLE

_FIRST_WITH_TENSOR_CORES = 75  # Of the kind that our kernels use.


def create(bundle: Bundle, threads: int | None) -> "NvrtcBackend":
    manifest = bundle.manifest
    for decoder in manifest.decoders:
        if not (graph := manifest.graphs[decoder.graph]).program_file:
            raise UnavailableError(
                f"the nvrtc backend runs row programs, and the decoder {decoder.name} has none "
                f"({graph.no_program or 'export the bundle again'}); use tensorrt or cuda"
            )
    compiler = Compiler()
    gpu = Gpu("NVRTC", compiler.version[0], CUDA_12)
    has_halves = gpu.capability >= _FIRST_WITH_TENSOR_CORES and any(
        _suits_halves(manifest.graphs[decoder.graph]) for decoder in manifest.decoders
    )
    return NvrtcBackend(bundle, threads, gpu, compiler, Form.TUNED if has_halves else Form.FP32)


def _suits_halves(graph: manifests.Graph) -> bool:
    """The export has found FP16 harmless, and int16 marks the convolutions that may take it."""
    return bool(graph.half_file) and not graph.wide_program


class NvrtcBackend(DeviceBackend):
    name = "nvrtc"

    def __init__(
        self, bundle: Bundle, threads: int | None, gpu: Gpu, compiler: Compiler, form: Form
    ) -> None:
        super().__init__(bundle, gpu, f"{compiler}, {form.value}", fingerprint())
        self.form, self._threads, self._compiler = form, threads, compiler
        self._target = compiler.target(gpu.capability)
        graphs = bundle.manifest.graphs
        self.runs_priors = all(graphs[name].program_file for name in bundle.manifest.prior_graphs)
        self._graphs: dict[str, Graph] = {}
        self._code: dict[str, bytes] = {}
        self._loaded: set[str] = set()
        self._loading = threading.Lock()

    @cached_property
    def encoder(self) -> CpuBackend:
        """The CPU needs no kernels compiled for a model's encoder."""
        return CpuBackend(self.bundle, self._threads)

    def simpler(self) -> "NvrtcBackend | None":
        forms = list(Form)
        for form in forms[forms.index(self.form) + 1 :]:
            return NvrtcBackend(self.bundle, self._threads, self.gpu, self._compiler, form)
        return None

    def describe(self) -> dict[str, str]:
        forms = (self._form_of(decoder.graph) for decoder in self.bundle.manifest.decoders)
        precisions = {"FP16" if form is Form.TUNED else "FP32" for form in forms}
        return super().describe() | {"synthesis_precision": " and ".join(sorted(precisions))}

    def bind(self, graph: str, space: DeviceWorkspace) -> Bound:
        steps = self.steps(graph, space)

        def enqueue() -> None:
            for step in steps:
                step.enqueue()

        return Bound(enqueue, lambda: True)

    def steps(self, name: str, space: DeviceWorkspace) -> list[Step]:
        """A graph's kernels, on a workspace's tensors."""
        with self._loading:
            if name not in self._loaded:
                self.graph(name).load(self._compiled(name), self.gpu, self.resources, space.stream)
                self._loaded.add(name)

        def buffer(tensor: str) -> Buffer:
            _, a, b, c = space.shape(tensor)
            shape = (c, a, b) if tensor in (manifests.IMAGE, manifests.PIXELS) else (a, b, c)
            return Buffer(shape, self.wire.tensors[tensor].dtype)

        own = self.bundle.manifest.graphs[name]
        ends = [*map(buffer, own.inputs)], [*map(buffer, own.outputs)]
        with _blamed(name):
            return self.graph(name).steps(
                self.gpu, space.stream, *ends, space.address, space.scratch
            )

    def graph(self, name: str) -> Graph:
        if name not in self._graphs:
            own = self.bundle.manifest.graphs[name]
            assert own.program_file
            ports = [*map(self._port, own.inputs)], [*map(self._port, own.outputs)]
            with _blamed(name):
                graph = Graph(self.bundle.read(own.program_file), *ports, self._form_of(name))
            self._graphs.setdefault(name, graph)
        return self._graphs[name]

    def _form_of(self, name: str) -> Form:
        manifest = self.bundle.manifest
        is_half = name in manifest.prior_graphs or _suits_halves(manifest.graphs[name])
        return Form.FP32 if self.form is Form.TUNED and not is_half else self.form

    def _port(self, name: str) -> Port:
        narrow = (name + BYTES, name + WHOLE) if name in self.wire.symbols else None
        codes = None
        if bins := self.wire.guides.get(name):
            constants = bins.low, bins.places_per_unit, bins.lowest_place, bins.highest_place
            codes = Codes(name + CODES, name + MARGIN, constants)
        return Port(name, self.wire.tensors[name].shape[2:] == [1, 1], narrow, codes)

    def _compiled(self, name: str) -> bytes:
        """The priors are compiled side by side, and so are the syntheses."""
        manifest = self.bundle.manifest
        if name not in self._code:
            group = manifest.prior_graphs
            group = group if name in group else [decoder.graph for decoder in manifest.decoders]
            texts = {each: self.graph(each).source.text for each in group}
            found = {each: self._compiler.cached(texts[each], self._target) for each in group}
            if missing := {texts[each] for each in group if not found[each]}:
                if not self._code:
                    notify(f"compiling kernels for {self.gpu.name}; they will be cached")
                with ThreadPoolExecutor() as pool:
                    made = {
                        t: pool.submit(self._compiler.compile, t, self._target) for t in missing
                    }
            self._code |= {each: found[each] or made[texts[each]].result()[0] for each in group}
        return self._code[name]


@contextmanager
def _blamed(graph: str) -> Iterator[None]:
    try:
        yield
    except NicError as error:
        raise NicError(f"the graph {graph} failed: {error}", error.code) from None
