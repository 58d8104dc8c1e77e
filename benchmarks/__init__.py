"""Measurements for the docs. Run each from the project's root: python -m benchmarks.NAME"""

import os
import sys
from pathlib import Path

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
# The other arithmetics and the calibrated random models are the tests'.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
