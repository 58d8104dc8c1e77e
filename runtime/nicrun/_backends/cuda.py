"""ONNX Runtime's CUDA provider, on buffers and a stream of ours.

Its runs are not replayed as CUDA graphs: ONNX Runtime keeps one for every shape and thread, and
cannot be told to drop it.
"""

import threading
from typing import Any

import numpy as np

from .._errors import NicError, reason
from .._format.bundle import Bundle
from .base import UnavailableError
from .device import Bound, DeviceBackend, DeviceWorkspace
from .driver import Resources
from .engine_builder import source_file
from .onnx_runtime import open_session, ort, session_options

_PROVIDER = "CUDAExecutionProvider"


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
        super().__init__(bundle)
        if hasattr(ort, "preload_dlls"):  # Finds CUDA and cuDNN where pip put them.
            ort.preload_dlls()
        with self.gpu.current():
            self._stream = self.resources.stream()
        self._sessions: dict[str, Any] = {}
        self._running = threading.Lock()

    def describe(self) -> dict[str, str]:
        return {"library": f"onnxruntime-gpu {ort.__version__}", **super().describe()}

    def stream_for(self, resources: Resources) -> Any:
        """A session is tied to one stream, so all workspaces share it."""
        return self._stream

    def bind(self, graph: str, space: DeviceWorkspace) -> Bound:
        with self._running:
            session = self._sessions.get(graph) or self._open(graph)
        manifest, binding, lock = self.bundle.manifest, session.io_binding(), self._running
        described = manifest.graphs[graph]
        for bind, names in (
            (binding.bind_input, described.inputs),
            (binding.bind_output, described.outputs),
        ):
            for name in names:
                kind = np.dtype(manifest.tensors[name].dtype).type
                bind(name, "cuda", 0, kind, space.shape(name), space.address(name))
        options = ort.RunOptions()
        options.add_run_config_entry("disable_synchronize_execution_providers", "1")

        def enqueue() -> None:
            try:
                with lock:
                    session.run_with_iobinding(binding, options)
            except Exception as error:  # Its errors have no common base.
                raise NicError(f"the graph {graph} failed: {reason(error)}") from None

        return Bound(enqueue, lambda: False)

    def _open(self, graph: str) -> Any:
        manifest = self.bundle.manifest
        is_synthesis = any(decoder.graph == graph for decoder in manifest.decoders)
        file = source_file(manifest, graph) if is_synthesis else manifest.graphs[graph].file
        settings = {
            "use_tf32": "0",
            "user_compute_stream": str(int(self._stream)),
            "cudnn_conv_algo_search": "HEURISTIC",  # The default times every kernel at every shape.
        }
        session = open_session(self.bundle, file, session_options(1), (_PROVIDER, settings))
        if session.get_providers()[0] != _PROVIDER:
            raise NicError(
                "ONNX Runtime cannot start its CUDA provider; it needs CUDA and cuDNN: "
                "pip install 'onnxruntime-gpu[cuda,cudnn]'"
            )
        self._sessions[graph] = session
        self.resources.keep(session)
        return session
