"""TensorRT and TensorRT for RTX."""

from importlib.util import find_spec

from .._cuda.driver import Gpu
from .._errors import UnavailableError
from .._format.bundle import Bundle
from .device import DeviceBackend
from .device_workspace import Bound, DeviceWorkspace
from .engine_builder import PLAIN, RTX, Library, open_gpu, rtx_runs_on
from .engines import LoadedEngines


def _flavour(bundle: Bundle) -> tuple[str, Gpu]:
    """One that is installed and runs on the GPU. One that the bundle has engines for is first."""
    shipped = [entry.library for entry in bundle.manifest.engines]
    lack = (
        "pip install tensorrt-rtx cuda-bindings (the [tensorrt-rtx] extra), or tensorrt for a GPU "
        "that is not an RTX"
    )
    for name in sorted((RTX, PLAIN), key=lambda name: name not in shipped):
        if find_spec(name):
            gpu = open_gpu(name)
            if name == PLAIN or rtx_runs_on(gpu.capability):
                return name, gpu
            lack = f"the one for RTX does not run on {gpu}, so pip install tensorrt"
    raise UnavailableError(f"the tensorrt backend needs TensorRT: {lack}")


def create(bundle: Bundle, threads: int | None) -> "TensorRtBackend":
    return TensorRtBackend(bundle)


class TensorRtBackend(DeviceBackend):
    name = "tensorrt"

    def __init__(self, bundle: Bundle) -> None:
        flavour, gpu = _flavour(bundle)  # First, as importing TensorRT is slow.
        library = self._library = Library(flavour)
        super().__init__(bundle, gpu, f"{library.name} {library.version}")
        self.engine_id, self._has_settled = bundle.manifest.engine_id, False
        with gpu:
            self._engines = LoadedEngines(library, self.wire, gpu, self.shelf)
        self.resources.on_close(self._engines.close)

    def settle(self) -> None:
        """After the first call, a new size alone writes nothing before the end."""
        if self._engines.new_shapes and (self.shelf.unsaved or not self._has_settled):
            with self.gpu:
                self._engines.shelve_kernels()
        self._has_settled = True
        super().settle()

    def bind(self, graph: str, space: DeviceWorkspace) -> Bound:
        """A context of its own, so that its shapes never change and a CUDA graph stays valid."""
        library, stream = self._library, int(space.stream)
        inputs, outputs = self.wire.inputs(graph), self.wire.outputs(graph)

        def require(done: object, what: str) -> None:
            if not done:
                raise library.complaint(f"TensorRT cannot {what} for the graph {graph}")

        held = space.resources.keep(self._engines.context(graph, space.grid))
        require(held[0] is not None, "make a context")
        for name in inputs:
            require(held[0].set_input_shape(name, space.shape(name)), f"set the shape of {name}")
        for name in outputs:
            require(tuple(held[0].get_tensor_shape(name)) == space.shape(name), f"size {name}")
        for name in inputs + outputs:
            require(held[0].set_tensor_address(name, space.address(name)), f"place {name}")
        size = held[0].update_device_memory_size_for_shapes()
        held[0].set_device_memory(space.resources.device_memory(size), size)
        return Bound(
            lambda: require(held[0].execute_async_v3(stream), "run"),
            lambda: library.name != RTX or bool(held[0].is_stream_capturable(stream)),
        )
