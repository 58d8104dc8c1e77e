"""Run by the latency report in a new process: load a codec, decode one file, and say the cost."""

import json
import subprocess
import sys
import time
from typing import Any

from .._codec.api import Codec
from .._errors import NicError


def measure(settings: dict[str, Any], data: bytes) -> dict[str, float | None]:
    """From starting Python to having pixels. `settings` are the Codec's."""
    start = time.time()
    command = [sys.executable, "-P", "-m", __name__, json.dumps(settings)]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise NicError(f"the cold start failed: {last}")
    finished, megabytes = json.loads(done.stdout.splitlines()[-1])
    return {"cold_start_ms": 1000 * (finished - start), "peak_memory_mb": megabytes}


if __name__ == "__main__":
    Codec(**json.loads(sys.argv[1])).decode(sys.stdin.buffer.read())
    now = time.time()
    from .machine import peak_megabytes

    print(json.dumps([now, peak_megabytes()]))
