"""The native commands, as `make native` builds them or under an emulator."""

import os
import subprocess
from pathlib import Path

from .pictures import ROOT

BUILD = Path(os.environ.get("NIC_TEST_BUILD", ROOT / "build/native"))
EMULATOR = os.environ.get("NIC_TEST_EMULATOR", "").split()


def run(name, *arguments, data=None):
    program = next(BUILD.glob(f"{name}.exe"), BUILD / name)
    return subprocess.run([*EMULATOR, program, *arguments], input=data, capture_output=True)
