"""JPEG by NVIDIA's nvJPEG, from bytes to pixels on the host, as our own decode is timed."""

import ctypes
from collections.abc import Callable

import numpy as np
from cuda.pathfinder import load_nvidia_dynamic_lib

from nicrun._cuda.driver import Gpu, Resources

_INTERLEAVED_RGB = 5


class Picture(ctypes.Structure):
    _fields_ = ("channel", ctypes.c_void_p * 4), ("pitch", ctypes.c_size_t * 4)


def library() -> ctypes.CDLL:
    return ctypes.CDLL(load_nvidia_dynamic_lib("nvjpeg").abs_path)


def decoder(
    gpu: Gpu, resources: Resources, data: bytes, shape: tuple[int, ...]
) -> Callable[[], np.ndarray]:
    """It keeps its state and its buffers between calls. Any failure is a RuntimeError."""
    nvjpeg, handle, state = library(), ctypes.c_void_p(), ctypes.c_void_p()

    def call(name: str, *arguments: object) -> None:
        if status := getattr(nvjpeg, name)(*arguments):
            raise RuntimeError(f"{name} failed with status {status}")

    with gpu:
        call("nvjpegCreateSimple", ctypes.pointer(handle))
        call("nvjpegJpegStateCreate", handle, ctypes.pointer(state))
        stream, pixels = resources.stream(), resources.pinned_array(shape, "uint8")
        address = resources.device_memory(pixels.size)
    target = ctypes.pointer(Picture((address,), (3 * shape[1],)))
    given = data, ctypes.c_size_t(len(data)), _INTERLEAVED_RGB, target, ctypes.c_void_p(int(stream))

    def decode() -> np.ndarray:
        with gpu:
            call("nvjpegDecode", handle, state, *given)
            gpu.call("cuMemcpyDtoHAsync", pixels.ctypes.data, address, pixels.size, stream)
            gpu.call("cuStreamSynchronize", stream)
        return pixels.copy()

    decode()
    return decode
