"""`pytest -m gpu`, and what compute-sanitizer watches. It needs no PyTorch, to keep that short."""

import pytest

import nicrun
from nicrun._cuda.source import Form
from nicrun._errors import UnavailableError
from support.pictures import gap, photo
from support.random_programs import compare, every_operator

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("error", "ignore:compiling kernels")]


@pytest.fixture(autouse=True)
def _own_cache():
    """The user's, which `nicrun verify` has filled."""


@pytest.fixture(scope="module")
def gpu():
    try:
        return nicrun.Codec(backend="nvrtc", priors="gpu")
    except UnavailableError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("form", [Form.TUNED, Form.SIMPLE])
def test_each_operator_agrees_with_its_plain_version(gpu, form):
    compare(every_operator(1), form)


def test_the_tuned_kernels_decode_a_file(gpu, codec):
    data = codec.encode(photo(70, 130), 90, lossless=False)
    assert gap(gpu.decode(data), codec.decode(data)) <= 2
    assert gpu._model.backend.form is Form.TUNED
