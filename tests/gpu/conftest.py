import gc
import sys

import pytest


@pytest.fixture
def driver(monkeypatch):
    """A stand-in GPU. The test must misuse nothing and leak nothing."""
    pytest.importorskip("tensorrt_rtx")
    from nicrun._backends import cuda
    from support import fake_driver, fake_engines

    driver = fake_driver.Driver()
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", driver)
    monkeypatch.setitem(sys.modules, "tensorrt_rtx", fake_engines.tensorrt(driver))
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    monkeypatch.setattr("nicrun._backends.driver.installed", lambda: True)
    monkeypatch.setattr(cuda.ort, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(cuda.ort, "preload_dlls", lambda: None)
    monkeypatch.setattr(cuda, "open_session", fake_engines.cuda_sessions(driver))
    yield driver
    gc.collect()
    assert driver.faults == []
    assert {kind: len(live) for kind, live in driver.live.items() if live} == {}
    assert not driver.has_context()
