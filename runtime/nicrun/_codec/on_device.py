"""A decoded picture that stays on the GPU."""

import math
import weakref
from typing import Any

import numpy as np

from .._backends.base import Backend
from .._backends.device import DeviceBackend
from .._backends.device_workspace import DeviceWorkspace
from .._cuda.driver import Gpu, Planes, Resources, copy_planes
from .._errors import NicError
from .._format.container import Header
from .._format.manifest import PIXELS
from .decoding import Decoding


class DeviceArray:
    """uint8 and C-contiguous. Its memory is freed when the last reference goes."""

    def __init__(self, gpu: Gpu, shape: tuple[int, ...]) -> None:
        resources = Resources(gpu)
        weakref.finalize(self, resources.close)
        with gpu:
            self.shape, self._address = shape, resources.device_memory(math.prod(shape))

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        return {
            "version": 3,
            "shape": self.shape,
            "typestr": "|u1",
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


def upload(backend: Backend, pixels: np.ndarray) -> DeviceArray:
    backend = _on_a_gpu(backend)
    array = DeviceArray(backend.gpu, pixels.shape)
    with backend.workspace((1, 1)) as space:
        source = pixels.ctypes.data
        backend.gpu.call("cuMemcpyHtoDAsync", array._address, source, pixels.nbytes, space.stream)
        space.wait()
    return array


def decode(header: Header, decoding: Decoding) -> DeviceArray:
    gpu = _on_a_gpu(decoding.backend).gpu
    if not header.is_plain:  # It is finished on the CPU.
        return upload(decoding.backend, decoding.pixels())
    array = DeviceArray(gpu, (header.height, header.width, 3))
    for tile in range(header.tile_count):
        with decoding.synthesised(tile, ()) as (window, _, (top, left), (rows, columns)):
            assert isinstance(window, DeviceWorkspace)
            window.finish()
            _, height, width, _ = window.shape(PIXELS)
            source = Planes(window.address(PIXELS), height, 3 * width, top, 3 * left)
            target = Planes(
                array._address, header.height, 3 * header.width, rows.start, 3 * columns.start
            )
            down = min(rows.stop, header.height) - rows.start
            across = min(columns.stop, header.width) - columns.start
            copy_planes(gpu, source, target, (1, down, 3 * across), window.stream)
            window.wait()
    return array
