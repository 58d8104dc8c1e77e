"""The CUDA driver, through cuda-bindings. It works on the primary context, which PyCUDA
(`pycuda.autoprimaryctx`), CuPy and PyTorch share."""

import ctypes
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module, metadata
from typing import Any, NamedTuple

import numpy as np

from .._errors import NicError, UnavailableError, reason

TF32_OVERRIDE = "NVIDIA_TF32_OVERRIDE"  # This variable wins over what a program asks for.


def built_for(package: str) -> int:
    """The CUDA that an installed build of TensorRT needs, as a major version. 0 if none says."""
    for major in (12, 13, 14):
        with suppress(metadata.PackageNotFoundError):
            metadata.version(f"{package}-cu{major}")
            return major
    return 0


def failure(function: str, status: Any) -> NicError:
    return NicError(f"{function} failed with {status.name}")


@contextmanager
def _as_unavailable() -> Iterator[None]:
    try:
        yield
    except NicError as error:
        raise UnavailableError(
            f"there is no usable NVIDIA GPU ({error}); install NVIDIA's driver, and check it with "
            "nvidia-smi"
        ) from None


class Gpu:
    """The first visible GPU. CUDA_VISIBLE_DEVICES chooses which that is."""

    def __init__(self, package: str, cuda: int, remedy: str) -> None:
        """For a package that needs a driver for that major version of CUDA, or else the remedy."""
        try:
            self.api: Any = import_module("cuda.bindings.driver")
        except ImportError:
            raise UnavailableError("the GPU backends need: pip install cuda-bindings") from None
        with _as_unavailable():
            major, minor = divmod(self.call("cuDriverGetVersion") // 10, 100)
        self.cuda = f"{major}.{minor}"
        bindings = int(import_module("cuda.bindings").__version__.split(".")[0])
        for name, needed in (package, cuda), ("cuda-bindings", bindings):
            if major < needed:
                raise NicError(
                    f"NVIDIA's driver is for CUDA {self.cuda}, and {name} is for CUDA {needed}; "
                    f"update the driver, or for CUDA 12 install {remedy} and 'cuda-bindings<13'"
                )
        with _as_unavailable():
            self.call("cuInit", 0)
            self._device = self.call("cuDeviceGet", 0)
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
        self.memory: int = self.call("cuDeviceTotalMem", self._device)

    def __str__(self) -> str:
        return f"{self.name} (sm{self.capability}), CUDA {self.cuda}"

    def call(self, function: str, *arguments: Any) -> Any:
        try:
            status, *results = getattr(self.api, function)(*arguments)
        except RuntimeError as error:  # The driver lacks the function, or is not there.
            raise NicError(reason(error)) from None
        if status:
            raise failure(function, status)
        return results[0] if results else None

    def __enter__(self) -> None:
        """Any thread may work inside this, and finds its own context again after."""
        self.call("cuCtxPushCurrent", self._context)

    def __exit__(self, *error: object) -> None:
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
            with suppress(NicError), self._gpu:  # At exit the driver may be gone.
                self._stack.close()

    def make(self, create: str, destroy: str, *arguments: Any) -> Any:
        handle = self._gpu.call(create, *arguments)
        self._stack.callback(self._gpu.call, destroy, handle)
        return handle

    def keep(self, thing: object) -> list[Any]:
        """Hold another library's object, in a list that is emptied in its turn. With no other
        reference, even from a traceback, it is then destroyed while the context is current."""
        held = [thing]
        self.on_close(held.clear)
        return held

    def on_close(self, action: Callable[[], object]) -> None:
        self._stack.callback(action)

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


class Planes(NamedTuple):
    """A rectangle in each of a tensor's planes, on the device. Columns are in bytes."""

    address: int
    height: int
    pitch: int
    top: int
    left: int


def copy_planes(gpu: Gpu, source: Planes, target: Planes, size: Sequence[int], stream: Any) -> None:
    """Unlike the 2D copies, this takes any pitch on a stream."""
    copy = gpu.api.CUDA_MEMCPY3D()
    copy.srcMemoryType = copy.dstMemoryType = gpu.api.CUmemorytype.CU_MEMORYTYPE_DEVICE
    copy.srcDevice, copy.srcHeight, copy.srcPitch, copy.srcY, copy.srcXInBytes = source
    copy.dstDevice, copy.dstHeight, copy.dstPitch, copy.dstY, copy.dstXInBytes = target
    copy.Depth, copy.Height, copy.WidthInBytes = size
    gpu.call("cuMemcpy3DAsync", copy, stream)
