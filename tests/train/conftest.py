import pytest

from support import training


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    return training.make_data(tmp_path_factory.mktemp("data"))


@pytest.fixture
def nictrain_cli(capsys):
    from nictrain._cli import main
    from support.commands import caller

    return caller(main, capsys)
