"""`make gpu` from end to end, on the twin, in a Python that has only what a bare GPU machine has."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from support.pictures import ROOT

pytestmark = pytest.mark.full_size

PACKAGES = (
    *("torch", "cuda-bindings", "nvidia-cuda-nvrtc", "nanobind", "pytest", "numpy", "pillow"),
    *("tifffile", "onnx", "safetensors", "onnxruntime"),
)


def with_dependencies(names):
    for name in names:
        yield (found := metadata.distribution(name))
        needs = map(Requirement, found.requires or ())
        yield from with_dependencies(
            need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})
        )


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """A copy of the tree, beside a Python with no pip."""
    folder = tmp_path_factory.mktemp("machine")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "python"], check=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder / "python"}))
    for package in with_dependencies(PACKAGES):
        for name in {file.parts[0] for file in package.files} - {".."}:
            if not (site / name).is_symlink():
                (site / name).symlink_to(package.locate_file(name))
    listed = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listed, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / "tree" / name)
    (folder / "tree/build").mkdir()
    (ROOT / "build/twin").mkdir(parents=True, exist_ok=True)
    (folder / "tree/build/twin").symlink_to(ROOT / "build/twin")
    sanitiser = folder / "python/bin/compute-sanitizer"
    sanitiser.write_text('#!/bin/sh\nshift 4\nexec "$@" -k decode\n')
    sanitiser.chmod(0o755)
    return folder


def make_gpu(machine, out, **settings):
    env = os.environ | settings
    env["PATH"] = f"{machine / 'python/bin'}:{env['PATH']}"
    env["PYTHONPATH"] = str(machine / "tree/tests/gpu/start_up")
    # PyTorch has no twin. Its tests are collected all the same.
    env["PYTEST_ADDOPTS"] = f"--deselect tests/train {env.get('PYTEST_ADDOPTS', '')}"
    command = ["make", "gpu", f"OUT={out}", "QUICK=1", "TARGET_MS=100000"]
    return subprocess.run(command, cwd=machine / "tree", env=env, capture_output=True, text=True)


def test_every_step_runs_and_no_test_skips(machine, tmp_path):
    done = make_gpu(machine, tmp_path / "out")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" s  passed\n") == 8 and not re.search(r"\d+ skipped", done.stdout)
    made = {path.name: path.read_text() for path in (tmp_path / "out").iterdir()}
    assert set(made) == {"log.txt", "report.html", "report.json", "kernels.md", "training.json"}
    report = json.loads(made["report.json"])
    assert report["backend"]["name"] == "nvrtc" and len(report["other_placement"]) == 2
    (eager,) = (peer for peer in report["peers"] if peer["name"] == "PyTorch FP16")
    assert eager["psnr"] == pytest.approx(report["decoders"][-1]["psnr"], abs=0.2)
    assert report["batch"]["pictures_per_second"]["in_a_batch"] > 0
    assert made["kernels.md"].count("\n") > 50


def test_it_goes_on_after_a_failure_and_leaves_a_bug_report(machine, tmp_path):
    done = make_gpu(machine, tmp_path / "out", NIC_TEST_DRIVER="broken=.", PYTEST_ADDOPTS="-x")
    assert done.returncode and "bug-report.txt" in done.stdout
    text = (tmp_path / "out/bug-report.txt").read_text()
    outcomes = {line.split()[0]: line.split()[3] for line in text.splitlines()[-8:]}
    assert (outcomes["verify"], outcomes["training"], outcomes["tests"]) == (
        "FAILED:",
        "passed",
        "FAILED:",
    )
    for fact in "nvidia-smi", "CUDA 13.0", "nvrtc: FAIL":
        assert fact in text
