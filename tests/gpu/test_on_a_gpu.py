"""`pytest -m gpu`. These have run only on the stand-in: the project has no GPU."""

import sys
from importlib.util import find_spec

import pytest

import nicrun
from nicrun._backends.onnx_runtime import ort
from nicrun._cuda.driver import Resources
from nicrun._errors import UnavailableError
from support import models
from support.pictures import gap, photo

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.filterwarnings("ignore:building TensorRT engines", "ignore:compiling kernels"),
]
# Only what is installed is asked for, so that nothing skips on a machine with a GPU.
BACKENDS = {
    "nvrtc": True,
    "tensorrt": any(
        sys.modules[name] if name in sys.modules else find_spec(name)
        for name in ("tensorrt", "tensorrt_rtx")
    ),
    "cuda": "CUDAExecutionProvider" in ort.get_available_providers(),
}
FAMILIES = models.FAMILIES if all(map(find_spec, ("onnxscript", "msgspec"))) else models.SHIPPED


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    """One for them all, so that each engine is built once."""
    monkeypatch.setenv("NIC_CACHE", str(tmp_path_factory.getbasetemp() / "gpu-cache"))


@pytest.fixture(params=[name for name, present in BACKENDS.items() if present])
def backend(request):
    try:
        nicrun.Codec(backend=request.param, priors="cpu")
    except UnavailableError as error:
        pytest.skip(str(error))
    return request.param


def test_verify_passes(nicrun_cli, backend):
    status, out, _ = nicrun_cli("verify", "--backend", backend)
    assert status == 0, out


@pytest.mark.parametrize("priors", ["cpu", "gpu"])
@pytest.mark.parametrize("family", FAMILIES)
def test_files_cross_between_the_gpu_and_the_cpu(exported, backend, family, priors):
    folder = exported(family)[1]
    try:
        gpu, cpu = nicrun.Codec(folder, backend, priors=priors), nicrun.Codec(folder, "cpu")
    except nicrun.NicError as error:
        if priors == "gpu" and "its log(scale) is off" in str(error):
            pytest.xfail(f"decodes will run the priors on the CPU: {error}")
        raise
    for size in (1, 1), (60, 1100):
        for encoder in gpu, cpu:
            data = encoder.encode(photo(*size), lossless=False)
            expected = cpu.decode(data)
            for _ in range(2):  # Between them, plain, captured and replayed.
                assert gap(gpu.decode(data), expected) <= 4


def test_a_picture_on_the_device_is_the_decoded_one(backend):
    codec = nicrun.Codec(backend=backend)
    data = codec.encode(photo(130, 1101))
    array, gpu = codec.decode_to_device(data), codec._model.backend.synthesis.gpu
    resources, address = Resources(gpu), array.__cuda_array_interface__["data"][0]
    with gpu:
        copy, stream = resources.pinned_array(array.shape, "uint8"), resources.stream()
        gpu.call("cuMemcpyDtoHAsync", copy.ctypes.data, address, copy.nbytes, stream)
        gpu.call("cuStreamSynchronize", stream)
    assert gap(copy, codec.decode(data)) == 0
    resources.close()
