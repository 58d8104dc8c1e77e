"""The CUDA driver, through cuda-bindings. It works on the primary context, which PyCUDA
(`pycuda.autoprimaryctx`), CuPy and PyTorch share."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np

from .._errors import NicError, reason
from .base import UnavailableError


def installed() -> bool:
    """Whether NVIDIA's driver is here. Quick, as every start-up asks."""
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


class Gpu:
    """The first visible GPU. CUDA_VISIBLE_DEVICES chooses which that is."""

    def __init__(self) -> None:
        try:
            self.api: Any = import_module("cuda.bindings.driver")
        except ImportError:
            raise UnavailableError("the GPU backends need: pip install cuda-bindings") from None
        try:
            self.call("cuInit", 0)
            self._device = self.call("cuDeviceGet", 0)
        except (RuntimeError, NicError) as error:
            raise UnavailableError(
                f"there is no usable NVIDIA GPU ({reason(error)}); install NVIDIA's driver, and "
                "check it with nvidia-smi"
            ) from None
        self._context = self.call("cuDevicePrimaryCtxRetain", self._device)
        self._process = os.getpid()
        name = self.call("cuDeviceGetName", 128, self._device)
        self.name: str = name.split(b"\0")[0].decode(errors="replace").strip()
        kinds = self.api.CUdevice_attribute
        major, minor = (
            self.call("cuDeviceGetAttribute", attribute, self._device)
            for attribute in (
                kinds.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                kinds.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
            )
        )
        self.capability: int = 10 * major + minor

    def __str__(self) -> str:
        version = self.call("cuDriverGetVersion")
        return f"{self.name} (sm{self.capability}), CUDA {version // 1000}.{version % 1000 // 10}"

    def call(self, function: str, *arguments: Any) -> Any:
        status, *results = getattr(self.api, function)(*arguments)
        if status != self.api.CUresult.CUDA_SUCCESS:
            raise NicError(f"{function} failed with {status.name}")
        return results[0] if results else None

    @contextmanager
    def current(self) -> Iterator[None]:
        """Any thread may work inside this, and finds its own context again after."""
        self.call("cuCtxPushCurrent", self._context)
        try:
            yield
        finally:
            self.call("cuCtxPopCurrent")

    @property
    def usable(self) -> bool:
        """Not in a forked child."""
        return self._process == os.getpid()


class Resources:
    """Whatever is made through this is released by `close`, newest first."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu, self._stack = gpu, ExitStack()
        self.device_bytes = 0

    def close(self) -> None:
        if self._gpu.usable:
            with suppress(NicError), self._gpu.current():  # At exit the driver may be gone.
                self._stack.close()

    def make(self, create: str, destroy: str, *arguments: Any) -> Any:
        handle = self._gpu.call(create, *arguments)
        self._stack.callback(self._gpu.call, destroy, handle)
        return handle

    def keep(self, thing: object) -> None:
        """Hold another library's object, to be dropped before what was made earlier."""
        self._stack.callback([thing].clear)

    def device_memory(self, size: int) -> int:
        """The driver aligns it to 256 bytes, as TensorRT requires."""
        self.device_bytes += size
        return int(self.make("cuMemAlloc", "cuMemFree", max(size, 1)))

    def pinned_array(self, shape: tuple[int, ...], dtype: str) -> np.ndarray:
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        address = int(self.make("cuMemHostAlloc", "cuMemFreeHost", size, 0))
        return np.asarray((ctypes.c_byte * size).from_address(address)).view(dtype).reshape(shape)

    def stream(self) -> Any:
        flags = self._gpu.api.CUstream_flags.CU_STREAM_NON_BLOCKING
        return self.make("cuStreamCreate", "cuStreamDestroy", flags.value)

    def event(self) -> Any:
        return self.make("cuEventCreate", "cuEventDestroy", 0)
