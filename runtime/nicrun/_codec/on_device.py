"""A decoded picture that stays on the GPU."""

import math
import weakref
from contextlib import closing
from typing import Any

import numpy as np

from .._backends.base import Backend
from .._backends.device import DeviceBackend
from .._cuda.driver import Gpu, Resources
from .._errors import NicError
from .decoding import Decoding


class DeviceArray:
    """It is C-contiguous, and its memory is freed when the last reference goes."""

    def __init__(self, gpu: Gpu, shape: tuple[int, ...], kind: str = "|u1") -> None:
        resources = Resources(gpu)
        weakref.finalize(self, resources.close)
        self.shape, self._kind = shape, kind
        with gpu:
            self._address = resources.device_memory(math.prod(shape) * np.dtype(kind).itemsize)

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        return {
            "version": 3,
            "shape": self.shape,
            "typestr": self._kind,
            "data": (self._address, False),
            "strides": None,
            "stream": None,  # It is complete, so a consumer waits for nothing.
        }


def _on_a_gpu(backend: Backend) -> DeviceBackend:
    if not isinstance(backend.synthesis, DeviceBackend):
        raise NicError(
            f"decode_to_device needs a GPU, and this Codec runs on the {backend.name} backend; "
            'ask for backend="nvrtc", "tensorrt" or "cuda" to see what is missing'
        )
    return backend.synthesis


def upload(backend: Backend, pixels: memoryview) -> DeviceArray:
    gpu, source = _on_a_gpu(backend).gpu, np.asarray(pixels)
    array = DeviceArray(gpu, source.shape, source.dtype.str)
    with closing(Resources(gpu)) as resources, gpu:
        stream = resources.stream()
        gpu.call("cuMemcpyHtoDAsync", array._address, source.ctypes.data, source.nbytes, stream)
        gpu.call("cuStreamSynchronize", stream)
    return array


def decode(decoding: Decoding) -> DeviceArray:
    gpu, file = _on_a_gpu(decoding.backend).gpu, decoding.file
    if file.gray or file.neutral or file.alpha or file.layered or file.bands or file.parts():
        return upload(decoding.backend, decoding.pixels())
    array = DeviceArray(gpu, (file.height, file.width, 3))
    decoding.colours(array._address)
    return array
