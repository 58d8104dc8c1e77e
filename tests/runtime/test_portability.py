import pytest

from support import models, portability


@pytest.fixture(params=models.FAMILIES)
def case(request, exported):
    return exported(request.param)


class TestEachFamily(portability.Checks):
    pass
