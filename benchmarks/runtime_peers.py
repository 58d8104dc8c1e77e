"""ONNX Runtime and OpenVINO, each set for the least latency on one graph at one size.

Both are told the size beforehand, and have their inputs and outputs bound, so that a call copies
and allocates nothing. Each gives a function that runs the graph, and returns its first output.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import onnx

from nicexport._checks.samples import Feed
from nicrun._backends.onnx_runtime import ort

sys.modules["openvino_telemetry"] = None  # Or importing OpenVINO reports that to its makers.

import openvino  # noqa: E402

Run = Callable[[], np.ndarray]

_CORE = openvino.Core()
HAS_BF16 = "BF16" in _CORE.get_property("CPU", "OPTIMIZATION_CAPABILITIES")
VERSIONS = f"ONNX Runtime {ort.__version__} and OpenVINO {openvino.__version__.partition('-')[0]}"


def at_one_size(graph: bytes, arrays: Feed) -> bytes:
    model = onnx.load_from_string(graph)
    for value in *model.graph.input, *model.graph.output:
        kind, shape = value.type.tensor_type.elem_type, arrays[value.name].shape
        value.type.CopyFrom(onnx.helper.make_tensor_type_proto(kind, shape))
    del model.graph.value_info[:]
    return model.SerializeToString()


def by_onnx_runtime(graph: bytes, feed: Feed, results: Feed, threads: int) -> Run:
    options = ort.SessionOptions()
    options.intra_op_num_threads = threads
    # Its threads spin within a graph. Between graphs they would take the next one's cores.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    options.add_session_config_entry("session.set_denormal_as_zero", "1")
    session = ort.InferenceSession(graph, options, ["CPUExecutionProvider"])
    binding, outputs = session.io_binding(), {k: np.empty_like(x) for k, x in results.items()}
    for name, array in feed.items():
        binding.bind_cpu_input(name, array)
    for name, array in outputs.items():
        binding.bind_output(name, "cpu", 0, array.dtype, array.shape, array.ctypes.data)

    def run() -> np.ndarray:
        session.run_with_iobinding(binding)
        return next(iter(outputs.values()))

    return run


def by_openvino(graph: bytes, feed: Feed, results: Feed, threads: int, precision: str) -> Run:
    settings = {
        "PERFORMANCE_HINT": "LATENCY",
        "INFERENCE_NUM_THREADS": threads,
        "INFERENCE_PRECISION_HINT": precision,
        "CPU_DENORMALS_OPTIMIZATION": True,
    }
    request = _CORE.compile_model(_CORE.read_model(graph), "CPU", settings).create_infer_request()
    for name, array in feed.items():
        request.get_tensor(name).data[...] = array
    first = request.get_tensor(next(iter(results))).data
    # The public `infer` also wraps every output in a dictionary, which a small graph would feel.
    infer = partial(openvino._pyopenvino.InferRequest.infer, request, {}, True, False)
    return lambda: (infer(), first)[1]
