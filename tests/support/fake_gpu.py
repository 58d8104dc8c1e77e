"""Puts the stand-ins in the place of the GPU's libraries."""

import ctypes
import sys

import cuda.bindings.nvrtc  # PyTorch imports these, and they need the real driver's types.
import cuda.bindings.runtime  # noqa: F401

from . import fake_driver, fake_nvrtc


def install_driver(monkeypatch):
    """A machine with a driver and NVRTC, and no other GPU library."""
    driver = fake_driver.Driver()
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", driver)
    monkeypatch.setitem(sys.modules, "cuda.bindings.nvrtc", fake_nvrtc.Nvrtc(driver.calls))
    monkeypatch.setitem(sys.modules, "tensorrt_rtx", None)
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    load = ctypes.CDLL.__init__

    def with_a_driver(self, name, *arguments, **settings):
        load(self, None if name == "libcuda.so.1" else name, *arguments, **settings)

    monkeypatch.setattr(ctypes.CDLL, "__init__", with_a_driver)
    return driver


def install(monkeypatch):
    """With TensorRT for RTX and ONNX Runtime's CUDA provider too."""
    from nicrun._backends.onnx_runtime import ort

    from . import fake_engines

    driver = install_driver(monkeypatch)
    monkeypatch.setitem(sys.modules, "tensorrt_rtx", fake_engines.tensorrt(driver))
    monkeypatch.setattr(ort, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(ort, "preload_dlls", lambda: print("Failed to load a library"))
    monkeypatch.setattr(ort, "InferenceSession", fake_engines.cuda_sessions(driver))
    return driver
