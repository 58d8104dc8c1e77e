"""`pytest -m gpu`. These have never run: the project has no GPU."""

import numpy as np
import pytest

import nicrun
from nicrun._backends.base import UnavailableError
from support import models
from support.pictures import gap, photo

pytestmark = pytest.mark.gpu


@pytest.fixture(params=["tensorrt", "cuda"])
def backend(request):
    try:
        nicrun.Codec(backend=request.param)
    except UnavailableError as error:
        pytest.skip(str(error))
    return request.param


def test_verify_passes(nicrun_cli, backend):
    status, out, _ = nicrun_cli("verify", "--backend", backend)
    assert status == 0, out


@pytest.mark.parametrize("family", models.FAMILIES)
def test_files_cross_between_the_gpu_and_the_cpu(exported, backend, family):
    gpu, cpu = (nicrun.Codec(exported(family)[1], name) for name in (backend, "cpu"))
    for size in ((1, 1), (512, 768), (1080, 1920)):
        for data in (gpu.encode(photo(*size)), cpu.encode(photo(*size))):
            for _ in range(3):  # Plain, captured and replayed.
                assert gap(gpu.decode(data), cpu.decode(data)) <= 4


def test_a_picture_on_the_device_is_the_decoded_one(backend):
    codec = nicrun.Codec(backend=backend)
    data = codec.encode(photo(1081, 1923))
    array, gpu = codec.decode_to_device(data), codec._model.backend.gpu
    copy = np.empty(array.shape, np.uint8)
    with gpu.current():
        gpu.call(
            "cuMemcpyDtoH", copy.ctypes.data, array.__cuda_array_interface__["data"][0], copy.nbytes
        )
    assert gap(copy, codec.decode(data)) == 0
