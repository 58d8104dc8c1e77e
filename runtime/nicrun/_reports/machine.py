"""What this machine is, for reports."""

import platform
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from .._about import VERSION
from .._backends.cpu import coder_bits
from .._kernels import coder_name

_PACKAGES = (
    *("numpy", "pillow", "onnxruntime", "onnxruntime-gpu"),
    *("tensorrt", "tensorrt-rtx", "cuda-bindings", "nvidia-cuda-nvrtc"),
)


def _proc_field(file: str, name: str) -> str | None:
    with suppress(OSError):
        for line in Path("/proc", file).read_text().splitlines():
            if line.startswith(name):
                return line.partition(":")[2].strip()
    return None


def describe() -> dict[str, str]:
    return {
        "processor": _proc_field("cpuinfo", "model name") or platform.processor() or "unknown",
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "entropy_coder": coder_name(coder_bits()),
    }


def versions() -> dict[str, str]:
    found = {"nic-toolkit": VERSION}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def peak_megabytes() -> float | None:
    """This process's largest resident size so far."""
    if kibibytes := _proc_field("self/status", "VmHWM"):
        return int(kibibytes.split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Bytes, on macOS.
