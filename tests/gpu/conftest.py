import gc
import shutil
from pathlib import Path

import pytest


def _watched(driver, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("start_up")), prepend=":")
    yield driver
    gc.collect()
    assert driver.faults == []
    assert {kind: len(live) for kind, live in driver.live.items() if live} == {}
    assert not driver.has_context()


@pytest.fixture
def driver(monkeypatch):
    """A stand-in GPU, for new processes too. The test must misuse nothing and leak nothing."""
    pytest.importorskip("tensorrt_rtx")
    from support import fake_gpu

    yield from _watched(fake_gpu.install(monkeypatch), monkeypatch)


@pytest.fixture
def bare_driver(monkeypatch):
    """The same, with NVRTC and no other library."""
    pytest.importorskip("cuda.bindings")
    from support import fake_gpu

    yield from _watched(fake_gpu.install_driver(monkeypatch), monkeypatch)


@pytest.fixture
def small(exported, tmp_path):
    return shutil.copytree(exported("wavefront")[1], tmp_path / "small")
