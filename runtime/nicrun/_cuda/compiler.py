"""NVRTC, which compiles CUDA text with no GPU and no toolkit, and the cache of what it made."""

from importlib import import_module
from typing import Any

from .._errors import NicError, UnavailableError, reason
from .._system import cache

# With contraction off, a sum is fused only where the text says so, as on a CPU.
_OPTIONS = "--std=c++17", "--fmad=false", "--diag-suppress=177", "--ptxas-options=--verbose"
CUDA_12 = "nvidia-cuda-nvrtc-cu12"


class Compiler:
    def __init__(self) -> None:
        try:
            self._api: Any = import_module("cuda.bindings.nvrtc")
            self.version: tuple[int, int] = tuple(self._api.nvrtcVersion()[1:])
        except (ImportError, RuntimeError) as error:
            raise UnavailableError(
                f"the nvrtc backend cannot load NVRTC ({reason(error)[:80]}): pip install "
                "cuda-bindings nvidia-cuda-nvrtc (the [nvrtc] extra)"
            ) from None

    def __str__(self) -> str:
        return "NVRTC {}.{}".format(*self.version)

    def target(self, capability: int) -> str:
        """A GPU that is newer than the compiler gets PTX, which its driver finishes."""
        known = [each for each in self._call("nvrtcGetSupportedArchs") if each <= capability]
        if not known:
            raise NicError(
                f"{self} no longer compiles for compute capability {capability / 10}; install "
                f"{CUDA_12} and 'cuda-bindings<13'"
            )
        return f"sm_{capability}" if capability in known else f"compute_{max(known)}"

    def cached(self, text: str, target: str) -> bytes | None:
        return cache.get("kernels", (self.version, _OPTIONS, target, text))

    def compile(self, text: str, target: str) -> tuple[bytes, str]:
        """The code, which is also cached, and the log of each kernel's registers and memory."""
        program = self._call("nvrtcCreateProgram", text.encode(), b"nic.cu", 0, [], [])
        try:
            options = [option.encode() for option in (*_OPTIONS, f"--gpu-architecture={target}")]
            (failed,) = self._api.nvrtcCompileProgram(program, len(options), options)
            log = self._fetch(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
            if failed:
                raise NicError(f"{self} cannot compile the kernels: {' '.join(log.split())[:400]}")
            code = self._fetch(program, "CUBIN" if target.startswith("sm_") else "PTX")
        finally:
            self._call("nvrtcDestroyProgram", program)
        cache.put("kernels", (self.version, _OPTIONS, target, text), code)
        return code, log

    def _fetch(self, program: Any, what: str) -> bytes:
        room = bytearray(self._call(f"nvrtcGet{what}Size", program))
        self._call(f"nvrtcGet{what}", program, room)
        return bytes(room)

    def _call(self, function: str, *arguments: Any) -> Any:
        status, *results = getattr(self._api, function)(*arguments)
        if status:
            raise NicError(f"{function} failed with {status.name}")
        return results[0] if results else None
