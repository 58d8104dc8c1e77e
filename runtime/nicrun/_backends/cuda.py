"""ONNX Runtime's CUDA provider, on buffers and a stream of ours.

Its runs are not replayed as CUDA graphs: ONNX Runtime keeps one for every shape and thread, and
cannot be told to drop it.
"""

import sys
import threading
from collections import defaultdict
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from .._cuda.driver import Gpu, Resources
from .._errors import NicError, UnavailableError, notify, reason
from .._format.bundle import Bundle
from .._format.manifest import Grid
from .device import DeviceBackend
from .device_workspace import Bound, DeviceWorkspace
from .onnx_runtime import open_session, ort, session_options

_PROVIDER = "CUDAExecutionProvider"
_FIRST_TO_PAD = 1, 26  # Earlier ones lack some of opset 20's CUDA kernels.
# A session keeps cuDNN's plans for its last shape alone. A picture's tiles come in four.
_SESSIONS_EACH = 4


def create(bundle: Bundle, threads: int | None) -> "CudaBackend":
    return CudaBackend(bundle)


class CudaBackend(DeviceBackend):
    name = "cuda"

    def __init__(self, bundle: Bundle) -> None:
        if _PROVIDER not in ort.get_available_providers():
            raise UnavailableError(
                "the cuda backend needs onnxruntime-gpu in place of onnxruntime: pip uninstall -y "
                "onnxruntime onnxruntime-gpu && pip install "
                "'onnxruntime-gpu[cuda,cudnn]' cuda-bindings"
            )
        cuda = int((getattr(ort, "cuda_version", "") or "0").split(".")[0])
        gpu = Gpu("onnxruntime-gpu", cuda, "a build of onnxruntime-gpu for it")
        super().__init__(bundle, gpu, f"onnxruntime-gpu {ort.__version__}")
        if tuple(map(int, ort.__version__.split(".")[:2])) < _FIRST_TO_PAD:
            notify(f"onnxruntime-gpu {ort.__version__} may run some layers on the CPU; upgrade it")
        if hasattr(ort, "preload_dlls"):  # Finds CUDA and cuDNN where pip put them.
            with redirect_stdout(sys.stderr):
                ort.preload_dlls()
        with gpu:
            self._stream = self.resources.stream()
        self._sessions: dict[tuple[str, int], list[Any]] = {}
        self._slots: defaultdict[str, dict[Grid, int]] = defaultdict(dict)
        self._running = threading.Lock()

    def stream_for(self, resources: Resources) -> Any:
        """A session is tied to one stream, so all workspaces share it."""
        return self._stream

    def bind(self, graph: str, space: DeviceWorkspace) -> Bound:
        lock, slots = self._running, self._slots[graph]
        with lock:
            key = graph, slots.setdefault(space.grid, len(slots) % _SESSIONS_EACH)
            if key not in self._sessions:
                self._sessions[key] = self._open(graph)
        session = self._sessions[key]
        binding = space.resources.keep(session[0].io_binding())
        for method, names in (
            ("bind_input", self.wire.inputs(graph)),
            ("bind_output", self.wire.outputs(graph)),
        ):
            for name in names:
                kind = np.dtype(self.wire.tensors[name].dtype).type
                place = space.shape(name), space.address(name)
                getattr(binding[0], method)(name, "cuda", 0, kind, *place)
        options = ort.RunOptions()
        options.add_run_config_entry("disable_synchronize_execution_providers", "1")

        def enqueue() -> None:
            try:
                with lock:
                    return session[0].run_with_iobinding(binding[0], options)
            except Exception as error:  # Its errors have no common base.
                cause = reason(error)  # Its traceback would hold the session.
            raise NicError(f"the graph {graph} failed: {cause}")

        return Bound(enqueue, lambda: False)

    def _open(self, graph: str) -> list[Any]:
        manifest = self.bundle.manifest
        is_synthesis = any(decoder.graph == graph for decoder in manifest.decoders)
        half = is_synthesis and bool(manifest.graphs[graph].half_file)
        settings = {
            "use_tf32": str(int(half)),  # Off, it keeps FP16 from the tensor cores too.
            "user_compute_stream": str(int(self._stream)),
            "cudnn_conv_algo_search": "HEURISTIC",  # The default times every kernel at every shape.
        }
        model, provider = self.wire.source(graph, half), (_PROVIDER, settings)
        held = self.resources.keep(open_session(model, graph, session_options(1), provider))
        if held[0].get_providers()[0] != _PROVIDER:
            raise NicError(
                "ONNX Runtime cannot start its CUDA provider; it needs CUDA and cuDNN: "
                "pip install 'onnxruntime-gpu[cuda,cudnn]'"
            )
        return held
