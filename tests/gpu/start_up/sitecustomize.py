"""With this folder on PYTHONPATH, every new Python has the stand-in GPU."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2]))

from support import fake_gpu

install = fake_gpu.install if find_spec("tensorrt_rtx") else fake_gpu.install_driver
driver = install(pytest.MonkeyPatch())
for setting in os.environ.get("NIC_TEST_DRIVER", "").split():
    name, value = setting.split("=")
    setattr(driver, name, type(getattr(driver, name))(value))
