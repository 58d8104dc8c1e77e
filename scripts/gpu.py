"""`make gpu`: build, verify, measure and test on this machine's GPU, within eight minutes.

A Python that has the packages in NEEDED needs no network. Any other installs them first.
Every step runs, whatever became of those before it, and log.txt has all that they printed.
"""

import argparse
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build/gpu"
NEEDED = "numpy", "PIL", "onnxruntime", "torch", "safetensors", "cuda", "nanobind", "pytest"
SETTINGS = "NVIDIA_TF32_OVERRIDE", "CUDA_VISIBLE_DEVICES", "CUDA_MODULE_LOADING", "LD_LIBRARY_PATH"
RESULTS = "log.txt", "report.html", "report.json", "kernels.md", "training.json", "bug-report.txt"
SECONDS = 470
SANITISED = "tests/gpu/test_kernels_on_a_gpu.py"

Command = list[object]


class Steps:
    def __init__(self, out: Path, limited: bool) -> None:
        self._log, self._limited = out / "log.txt", limited
        self.deadline = time.monotonic() + SECONDS
        self.outcomes: dict[str, str] = {}
        self.failed: list[str] = []

    def say(self, text: str) -> None:
        print(text, end="", flush=True)
        with self._log.open("a", encoding="utf-8") as file:
            file.write(text)

    def run(self, command: Command, seconds: float | None) -> str:
        """What went wrong, if anything did."""
        words = list(map(str, command))
        self.say(f"$ {shlex.join(words)}\n")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
        try:
            process = subprocess.Popen(words, cwd=ROOT, process_group=0, **pipes)
        except OSError as error:
            return str(error)
        timer = threading.Timer(seconds, os.killpg, (process.pid, signal.SIGKILL))
        with process:
            try:
                timer.start()
                for line in process.stdout:
                    self.say(line)
            except KeyboardInterrupt:
                os.killpg(process.pid, signal.SIGINT)
                raise
            finally:
                late = timer.finished.is_set()
                timer.cancel()
        if late:
            return f"stopped after {seconds:.0f} s"
        return f"exit status {process.returncode}" if process.returncode else ""

    def step(self, name: str, seconds: float | None, *commands: Command) -> None:
        """`seconds` keeps one step that hangs from taking the time of the others."""
        start = time.monotonic()
        end = min(start + seconds, self.deadline) if seconds and self._limited else None
        for command in commands:
            if fault := self.run(command, end and max(end - time.monotonic(), 0)):
                self.failed.append(name)
                break
        verdict = f"FAILED: {fault}" if fault else "passed"
        self.outcomes[name] = f"{name:<10}{time.monotonic() - start:5.0f} s  {verdict}\n"


def build(steps: Steps) -> None:
    """With CMake alone, into a folder that then comes first on the path."""
    import nanobind

    site = BUILD / "site"
    shutil.rmtree(site, ignore_errors=True)
    for package in "runtime/nicrun", "train/nictrain", "export/nicexport":
        shutil.copytree(ROOT / package, site / Path(package).name)
    (about := site / "nic_toolkit-0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: nic-toolkit\nVersion: 0\n")
    python = f"-DPython_EXECUTABLE={sys.executable}", f"-Dnanobind_DIR={nanobind.cmake_dir()}"
    steps.step(
        "build",
        180,
        ["cmake", "-S", ROOT, "-B", BUILD, "-DNIC_PYTHON=ON", *python],
        ["cmake", "--build", BUILD, "--parallel", os.cpu_count()],
        ["cmake", "--install", BUILD, "--prefix", site],
    )
    paths = filter(None, [str(site), os.environ.get("PYTHONPATH")])
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)


def main(out: Path, backend: str, target_ms: str, quick: bool) -> int:
    out.mkdir(parents=True, exist_ok=True)
    for name in RESULTS:
        (out / name).unlink(missing_ok=True)
    steps, python = Steps(out, limited=not quick), sys.executable
    steps.say(f"{platform.platform()}, Python {platform.python_version()}\n")
    steps.say("".join(f"{name}={os.environ[name]}\n" for name in SETTINGS if name in os.environ))
    card = "--query-gpu=name,driver_version,compute_cap,memory.total,memory.used"
    steps.run(["nvidia-smi", card, "--format=csv"], 20)
    if all(map(find_spec, NEEDED)):
        build(steps)
    else:
        steps.step("install", None, ["make", "--no-print-directory", ".venv/ready"])
        python, steps.deadline = ROOT / ".venv/bin/python", time.monotonic() + SECONDS

    def module(*arguments: object) -> Command:
        return [python, "-u", "-m", *arguments]

    def benchmark(name: str, *arguments: object) -> Command:
        return module(f"benchmarks.{name}", *arguments, *["--quick"] * quick)

    tests = module("pytest", "-q", "-m", "gpu", "-p", "no:cacheprovider")
    sanitiser = "compute-sanitizer", "--error-exitcode", 1, "--tool"
    steps.step("verify", 90, module("nicrun", "verify", "--backend", backend))
    steps.step("report", 120, benchmark("gpu_latency", out, backend, target_ms))
    steps.step("kernels", 40, benchmark("gpu_kernels", out / "kernels.md"))
    steps.step("training", 110, benchmark("training", "--json", out / "training.json"))
    steps.step("memcheck", 50, [*sanitiser, "memcheck", *tests, SANITISED])
    steps.step("racecheck", 50, [*sanitiser, "racecheck", *tests, SANITISED])
    steps.step("tests", 240, tests)
    steps.say("\n" + "".join(steps.outcomes.values()))
    if steps.failed:
        print(f"For a bug report, send {shutil.copy(out / 'log.txt', out / 'bug-report.txt')}")
    else:
        print(f"See {out / 'report.html'}")
    return bool(steps.failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=lambda name: Path(name).absolute())
    parser.add_argument("--backend", default="nvrtc")
    parser.add_argument("--target-ms", default="10")
    parser.add_argument(
        "--quick", action="store_true", help="a rehearsal, whose times mean nothing"
    )
    if image := os.environ.get("IMAGE"):
        os.environ["IMAGE"] = str(Path(image).expanduser().absolute())
    try:
        sys.exit(main(**vars(parser.parse_args())))
    except KeyboardInterrupt:
        sys.exit(130)
