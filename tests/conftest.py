import functools
import os

import pytest

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# The models here are tiny, and on a busy machine PyTorch's threads mostly wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("NIC_BUNDLE_PATH", None)
pytest.register_assert_rewrite("support")


def pytest_configure(config):
    if config.option.markexpr == "gpu":
        return
    from hypothesis import HealthCheck, settings

    quiet = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    settings.register_profile("quick", derandomize=True, max_examples=100, **quiet)
    settings.register_profile("long", max_examples=20_000, **quiet)
    settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_ignore_collect(collection_path, config):
    """`pytest -m gpu` needs none of the packages that only other tests import."""
    if config.option.markexpr == "gpu" and collection_path.match("test_*.py"):
        return not collection_path.match("test_*on_a_gpu.py")
    return None


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NIC_CACHE", str(tmp_path / ".cache"))


@pytest.fixture(scope="session")
def codec():
    import nicrun

    return nicrun.Codec(backend="cpu")


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """exported(family) is a small model and its bundle's folder, made once for all workers.

    A shipped model gives its pack, unless `anew`: a pack has no names to match with PyTorch's.
    """
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    @functools.cache
    def make(family, anew=False):
        from filelock import FileLock

        import nicexport
        from nicrun._format.bundle import SHIPPED
        from support import models

        model = models.small(family)
        if family in models.SHIPPED and not anew:
            return model, SHIPPED[model.name]
        with FileLock(root / f"{family}.lock"):
            if not (folder := root / f"{family}.bundle").exists():
                nicexport.export(model, folder, random_weights=not anew)
        return model, folder

    return make


@pytest.fixture
def nicrun_cli(capsys):
    from nicrun._cli.main import main
    from support.commands import caller

    return caller(main, capsys)


@pytest.fixture
def nicexport_cli(capsys):
    from nicexport._cli import main
    from support.commands import caller

    return caller(main, capsys)
