"""The one place that imports ONNX Runtime and opens its sessions."""

import ctypes
import functools
import os
import weakref
from typing import Any

from .._errors import NicError, reason
from .._format.bundle import Bundle
from .._system import forking

# Official builds send telemetry unless this is set before the import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime as ort

__all__ = ["CpuSession", "open_session", "ort", "session_options"]

_LARGE_INPUT_BYTES, _FAR_SMALLER, _CROWD = 2 << 20, 8, 3
_sessions: weakref.WeakSet[Any] = weakref.WeakSet()


def _abandon_sessions() -> None:
    """Closing a session joins its threads. A forked child has none of them, and would hang."""
    for session in _sessions:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon_sessions)


def session_options(threads: int) -> Any:
    options = ort.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 4
    # A plan is kept for every shape ever seen, so memory would grow with mixed sizes.
    options.enable_mem_pattern = False
    # Each session has its own threads. Left spinning, they would starve the next graph's.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return options


def open_session(model: bytes, name: str, options: Any, provider: Any) -> Any:
    try:
        with forking.put_off():
            session = ort.InferenceSession(model, options, [provider], enable_fallback=False)
            _sessions.add(session)
    except Exception as error:  # Its errors have no common base.
        raise NicError(f"ONNX Runtime cannot load {name}: {reason(error)}") from None
    return session


@functools.cache
def _share_one_arena() -> None:
    """With an arena each, the sessions' peaks would add up, and none would reuse warm memory."""
    arena, default = ort.OrtAllocatorType.ORT_ARENA_ALLOCATOR, ort.OrtMemType.DEFAULT
    ort.create_and_register_allocator(ort.OrtMemoryInfo("Cpu", arena, 0, default), None)


class CpuSession:
    """The arena keeps its peak, so it is shrunk after a large input, and when threads crowd."""

    def __init__(self, bundle: Bundle, file: str, threads: int, optimise: bool) -> None:
        with forking.put_off():
            _share_one_arena()
        options = session_options(threads)
        options.add_session_config_entry("session.use_env_allocators", "1")
        if not optimise:
            options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
        self._session = open_session(bundle.read(file), file, options, "CPUExecutionProvider")
        self.inputs: list[str] = [value.name for value in self._session.get_inputs()]
        self._peak = 0

    def run(self, outputs: list[str], inputs: dict[str, Any]) -> list[Any]:
        size, options = sum(array.nbytes for array in inputs.values()), None
        with forking.put_off() as threads:
            if threads >= _CROWD or self._peak > max(_LARGE_INPUT_BYTES, _FAR_SMALLER * size):
                self._peak, options = 0, ort.RunOptions()
                options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
            self._peak = max(self._peak, size)
            return list(self._session.run(outputs, inputs, options))
