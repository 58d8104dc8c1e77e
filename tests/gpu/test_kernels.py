"""Our CUDA kernels: run on the twin, and compiled by the real NVRTC."""

import math
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nicrun
from nicrun import _kernels
from nicrun._cuda.compiler import Compiler
from nicrun._cuda.graph import Graph
from nicrun._cuda.source import Form
from support.pictures import ROOT
from support.random_programs import Builder, compare, every_operator, on_the_gpu

pytestmark = pytest.mark.filterwarnings("ignore:compiling kernels")


def test_the_random_programs_have_every_operator():
    used = {int(np.frombuffer(part[:4], np.int32)[0]) for part in every_operator(0).parts}
    assert used == set(range(len(_kernels.operators())))


@pytest.mark.parametrize("seed", [0, 3])
def test_each_operator_agrees_with_its_plain_version_in_each_form(bare_driver, seed):
    builder = every_operator(seed)
    _, tiled, simple = (compare(builder, form) for form in Form)
    for (label, _), ours, reference in zip(builder.outputs, tiled, simple, strict=True):
        if label == "Conv":  # A prior's sums are in one order, whichever form is in use.
            np.testing.assert_array_equal(ours, reference)


def test_values_beyond_fp16_do_not_overflow(bare_driver):
    b = Builder()
    x = b.input(np.float32(b.normal(16, 8, 24, size=1e5)))
    b.output("NarrowConv", b.conv(x, "NarrowConv", 16, (1, 1)))
    compare(b, Form.TUNED)


def _with_a_mistake(monkeypatch, pattern, replacement):
    b = Builder()
    x = b.padded(b.input(np.float32(b.normal(40, 9, 21))), (3, 3))
    b.output("Conv", b.conv(x, "Conv", 24, (3, 3), (-math.inf, math.inf)))
    compile_text = Compiler.compile

    def altered(self, text, target):
        text, count = re.subn(pattern, replacement, text)
        assert count
        return compile_text(self, text, target)

    monkeypatch.setattr(Compiler, "compile", altered)
    return b


def test_the_twin_notices_a_missing_barrier(bare_driver, monkeypatch):
    builder = _with_a_mistake(monkeypatch, r"__syncthreads\(\);", "")
    (expected,) = builder.plainly()
    assert not np.allclose(on_the_gpu(builder, Form.FP32, [expected])[0], expected, atol=1e-3)


SANITISED = """
import sys, pytest, nicrun
from nicrun._cuda import graph
from nicrun._cuda.source import Form
from support import fake_gpu, fake_nvrtc
from support.pictures import photo
from support.random_programs import compare, every_operator

assert fake_nvrtc.SANITISED
driver = fake_gpu.install_driver(pytest.MonkeyPatch())
for form in Form:
    compare(every_operator(2), form)
codec = nicrun.Codec(backend="nvrtc", priors="gpu")
codec.decode(codec.encode(photo(70, 130), 100, lossless=False))
print("clean", flush=True)
new = driver._new
driver._new = lambda kind, value, *rest: new(kind, value[:-4].copy() if kind == "device" and len(value) == 4 * 5 else value, *rest)
compare(every_operator(2), Form.SIMPLE)
"""


@pytest.mark.full_size
def test_no_kernel_leaves_its_buffers_under_the_address_sanitiser():
    """The script ends with one buffer cut short, to show that the sanitiser is watching."""
    names = [["g++", f"-print-file-name={name}.so"] for name in ("libasan", "libstdc++")]
    libraries = " ".join(subprocess.check_output(name, text=True).strip() for name in names)
    settings = {"LD_PRELOAD": libraries, "ASAN_OPTIONS": "detect_leaks=0"}
    env = os.environ | settings | {"PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(
        [sys.executable, "-c", SANITISED], env=env, capture_output=True, text=True
    )
    assert done.stdout == "clean\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr


@pytest.mark.full_size
@pytest.mark.parametrize("target", ["sm_86", "sm_89", "sm_90"])
def test_nvrtc_compiles_every_kernel_with_no_spill(monkeypatch, target):
    from support import fake_gpu

    compiler, builder = Compiler(), every_operator(1)
    texts = [Graph(builder.file(), *builder.ports(), form).source.text for form in Form]
    fake_gpu.install_driver(monkeypatch)
    backend = nicrun._backends.create("nvrtc", nicrun.Codec(backend="cpu")._model.bundle, 1)
    graphs = backend.bundle.manifest.graphs
    texts += [backend.graph(name).source.text for name in graphs if graphs[name].program_file]
    with ThreadPoolExecutor(2) as pool:
        for text, (code, log) in zip(
            texts, pool.map(lambda t: compiler.compile(t, target), texts), strict=True
        ):
            spills = re.findall(r"(\d+) bytes spill stores, (\d+) bytes spill loads", log)
            assert code.startswith(b"\x7fELF") and len(spills) >= text.count("__launch_bounds__")
            assert set(spills) == {("0", "0")}
