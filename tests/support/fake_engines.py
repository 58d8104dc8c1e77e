"""Stand-ins for TensorRT and for ONNX Runtime's CUDA provider. They run the ONNX graphs on the CPU,
on the stand-in driver's memory and streams."""

import json
import math
from types import SimpleNamespace

import numpy as np
import onnx
import tensorrt_rtx as real

from nicrun._backends.onnx_runtime import ort, session_options


class _Graph:
    def __init__(self, driver, model):
        self.driver = driver
        self.session = ort.InferenceSession(model, session_options(1), ["CPUExecutionProvider"])
        graph = onnx.load_from_string(model).graph
        self.inputs, self.outputs = (
            [v.name for v in values] for values in (graph.input, graph.output)
        )
        self.types = {v.name: v.type.tensor_type for v in (*graph.input, *graph.output)}

    def enqueue(self, stream, shapes, addresses, check=lambda: None):
        def view(name, shape):
            dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(self.types[name].elem_type))
            return (
                self.driver.memory(addresses[name], math.prod(shape) * dtype.itemsize)
                .view(dtype)
                .reshape(shape)
            )

        def run():
            check()
            feed = {name: view(name, shapes[name]) for name in self.inputs}
            for name, value in zip(self.outputs, self.session.run(None, feed), strict=True):
                self.driver.require(
                    shapes.get(name, value.shape) == value.shape, "a wrong output shape"
                )
                view(name, value.shape)[...] = value

        with self.driver.lock:
            self.driver.require(self.driver.has_context(), "an engine ran with no context")
            self.driver.require(addresses.keys() == self.types.keys(), "a tensor has no address")
            self.driver.enqueue(stream, run)


class IExecutionContext:
    def __init__(self, graph, profile):
        self._graph, self._profile = graph, profile
        self._shapes, self._addresses, self._scratch, self._has_run = {}, {}, None, False

    def set_input_shape(self, name, shape):
        least, _, most = self._profile[name]
        self._graph.driver.require(not self._has_run, "a shape changed under a CUDA graph")
        self._shapes[name] = tuple(shape)
        return all(a <= size <= b for a, size, b in zip(least, shape, most, strict=True))

    def get_tensor_shape(self, name):
        cells = {}
        for known, shape in self._shapes.items():
            for dim, size in zip(self._graph.types[known].shape.dim, shape, strict=True):
                if dim.dim_param:
                    cells[dim.dim_param[-1]] = size // int(dim.dim_param[:-1])
        dims = self._graph.types[name].shape.dim
        return [d.dim_value or int(d.dim_param[:-1]) * cells[d.dim_param[-1]] for d in dims]

    def set_tensor_address(self, name, memory):
        self._addresses[name] = memory
        return name in self._graph.types and memory % 256 == 0

    def update_device_memory_size_for_shapes(self):
        return 1000

    def set_device_memory(self, memory, size):
        self._scratch = memory

    def is_stream_capturable(self, stream):
        return True

    def execute_async_v3(self, stream_handle):
        driver, scratch = self._graph.driver, self._scratch
        driver.require(
            self._has_run or not driver.capturing(stream_handle), "captured before a plain run"
        )
        self._graph.enqueue(
            stream_handle, self._shapes, self._addresses, lambda: driver.memory(scratch, 1000)
        )
        self._has_run = True
        return True


class IRuntimeCache:
    def deserialize(self, blob):
        return blob == b"kernels"

    def serialize(self):
        return memoryview(b"kernels")


class IRuntimeConfig:
    __slots__ = ("_strategy", "dynamic_shapes_kernel_specialization_strategy")

    def set_execution_context_allocation_strategy(self, strategy):
        self._strategy = strategy

    def create_runtime_cache(self):
        return IRuntimeCache()

    def set_runtime_cache(self, cache):
        return True


class ICudaEngine:
    def __init__(self, graph, profile):
        self._graph, self._profile = graph, profile

    def create_runtime_config(self):
        return IRuntimeConfig()

    def create_execution_context(self, how):
        assert (
            getattr(how, "_strategy", how) == real.ExecutionContextAllocationStrategy.USER_MANAGED
        )
        return IExecutionContext(self._graph, self._profile)


def tensorrt(driver, version="1.0"):
    """A module. Its builder is the real one up to the last step, where an engine is its graph."""

    class OnnxParser:
        def __init__(self, network, logger):
            self._parser = real.OnnxParser(network, logger)

        def parse(self, model):
            module.parsed = model
            return self._parser.parse(model)

    class Builder:
        def __init__(self, logger):
            self._builder = real.Builder(logger)
            self.create_network = self._builder.create_network
            self.create_builder_config = self._builder.create_builder_config

        def create_optimization_profile(self):
            self._profile = self._builder.create_optimization_profile()
            return self._profile

        def build_serialized_network(self, network, config):
            driver.calls["build"] += 1
            names = [network.get_input(i).name for i in range(network.num_inputs)]
            profile = {
                name: [list(shape) for shape in self._profile.get_shape(name)] for name in names
            }
            return json.dumps([version, profile]).encode() + b"\n" + module.parsed

    class Runtime:
        def __init__(self, logger):
            pass

        def deserialize_cuda_engine(self, serialized_engine):
            head, _, model = serialized_engine.partition(b"\n")
            built_by, profile = json.loads(head)
            return ICudaEngine(_Graph(driver, model), profile) if built_by == version else None

    class Module:
        __version__ = version

        def __getattr__(self, name):
            return getattr(real, name)

    module = Module()
    module.Builder, module.OnnxParser, module.Runtime = Builder, OnnxParser, Runtime
    return module


def cuda_sessions(driver):
    """In place of `open_session`."""

    def open_session(bundle, file, options, provider):
        name, settings = provider
        driver.require(settings["use_tf32"] == "0", "TF32 is on")
        graph = _Graph(driver, bundle.read(file))

        def io_binding():
            shapes, addresses = {}, {}

            def bind(name, device_type, device_id, element_type, shape, buffer_ptr):
                driver.require((device_type, device_id) == ("cuda", 0), "bound to the wrong device")
                shapes[name], addresses[name] = shape, buffer_ptr

            return SimpleNamespace(bind_input=bind, bind_output=bind, _bound=(shapes, addresses))

        def run_with_iobinding(binding, run_options):
            graph.enqueue(int(settings["user_compute_stream"]), *binding._bound)

        return SimpleNamespace(
            io_binding=io_binding,
            run_with_iobinding=run_with_iobinding,
            get_providers=lambda: [name],
        )

    return open_session
