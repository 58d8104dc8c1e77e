"""A stand-in for `cuda.bindings.nvrtc`. The host's compiler builds the same text, and the stand-in
driver runs that. In a process that has AddressSanitizer loaded, the build is sanitised."""

import ctypes
import functools
import hashlib
import json
import os
import re
import subprocess
import threading
from pathlib import Path

from cuda.bindings import nvrtc as real

TWIN = Path(__file__).with_name("twin")
BUILDS = Path(__file__).parents[2] / "build/twin"
SANITISED = hasattr(ctypes.CDLL(None), "__asan_init")
_FLAGS = "-std=c++17 -shared -fPIC -march=x86-64-v3 -ffp-contract=off -Wall -Wno-unused -Werror"
_SANITISERS = "-Og -fsanitize=address,bounds,alignment -fno-sanitize-recover=all"
_OK = real.nvrtcResult.NVRTC_SUCCESS
_KERNEL = re.compile(r"__launch_bounds__\((\d+), 2\) (\w+)\((.*)\) \{")


def _built(text, flags):
    """Kept by its content, as many tests and processes need the same."""
    content = repr((text, flags, _FLAGS, (TWIN / "cuda.hpp").read_text())).encode()
    path = BUILDS / f"{hashlib.sha256(content).hexdigest()[:24]}.so"
    if not path.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = [
            "g++",
            *_FLAGS.split(),
            *flags.split(),
            "-I",
            TWIN,
            "-x",
            "c++",
            "-",
            "-o",
            draft,
        ]
        plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        subprocess.run(command, input=text, text=True, check=True, env=plain)
        draft.replace(path)
    return str(path)


@functools.cache
def _launcher():
    library = ctypes.CDLL(_built((TWIN / "threads.cpp").read_text(), "-O3"), ctypes.RTLD_GLOBAL)
    library.twin_launch.restype = ctypes.c_bool
    return library.twin_launch


class Kernel:
    _one_at_a_time = threading.Lock()

    def __init__(self, library, name, threads, parameters):
        self.name, self.threads, self._entry = name, int(threads), library[f"{name}_entry"]
        self.pointers = ["*" in parameter for parameter in parameters.split(",")]

    def run(self, values, grid):
        """False if its threads parted ways at a barrier."""
        with self._one_at_a_time:
            given = (ctypes.c_ulong * len(values))(*values)
            return _launcher()(self._entry, given, *grid, self.threads)


def load(code):
    """A module's kernels, by name."""
    path, kernels = json.loads(code)
    _launcher()
    library = ctypes.CDLL(path)
    return {name: Kernel(library, name, threads, given) for threads, name, given in kernels}


class Nvrtc:
    nvrtcVersion = staticmethod(real.nvrtcVersion)
    nvrtcGetSupportedArchs = staticmethod(real.nvrtcGetSupportedArchs)

    def __init__(self, calls):
        self._calls = calls

    def nvrtcCreateProgram(self, src, name, numHeaders, headers, includeNames):
        return _OK, {"text": src.decode()}

    def nvrtcCompileProgram(self, prog, numOptions, options):
        self._calls["compile"] += 1
        kernels = _KERNEL.findall(prog["text"])
        entries = "".join(
            f'extern "C" void {name}_entry(unsigned long* values) {{ twin::call({name}, values); }}\n'
            for _, name, _ in kernels
        )
        text = f'#include "cuda.hpp"\n{prog["text"]}{entries}'
        prog["code"] = json.dumps([_built(text, _SANITISERS if SANITISED else "-O1"), kernels])
        return (_OK,)

    def nvrtcGetProgramLogSize(self, prog):
        return _OK, 1

    def nvrtcGetProgramLog(self, prog, log):
        return (_OK,)

    def nvrtcGetCUBINSize(self, prog):
        return _OK, len(prog["code"])

    def nvrtcGetCUBIN(self, prog, cubin):
        cubin[:] = prog["code"].encode()
        return (_OK,)

    def nvrtcDestroyProgram(self, prog):
        prog.clear()
        return (_OK,)
