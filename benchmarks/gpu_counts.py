"""What a warm decode asks of a GPU and of the host, on the tests' stand-in. It times no GPU."""

import statistics
import tempfile
import time
import warnings

import pytest

import nicrun
from nicrun._system import timeline
from support import fake_gpu

from . import common

RUNS = 12


def main(patch: pytest.MonkeyPatch) -> None:
    pixels = common.picture()
    data = nicrun.Codec(backend="cpu").encode(pixels, 50, lossless=False)
    driver = fake_gpu.install_driver(patch)
    common.heading(
        "priors on", "kernels", "launches", "waits", "bytes up", "down", "a symbol, without pixels"
    )
    for priors in ("gpu", "cpu"):
        codec, times = nicrun.Codec(backend="nvrtc", priors=priors), []
        for _ in range(RUNS):
            with timeline.recording() as steps:
                codec.decode(data)
            coder = sum(seconds for step, seconds in steps if step == timeline.ENTROPY)
            driver.calls.clear()
            start, driver.seconds = time.perf_counter(), 0.0
            codec.decode(data)
            times.append((time.perf_counter() - start - driver.seconds - coder, coder))
        manifest, calls = codec._model.bundle.manifest, driver.calls
        grid = 512 // manifest.align, 768 // manifest.align
        shapes = (manifest.tensors[stage.symbols].at(grid) for stage in manifest.stages)
        symbols = sum(channels * rows * columns for _, channels, rows, columns in shapes)
        up, down = calls["bytes up"], calls["bytes down"]
        each = f"{(up + down - pixels.size) / symbols:.2f}"
        common.row(
            priors,
            calls["kernel"],
            calls["cuGraphLaunch"],
            calls["cuStreamSynchronize"],
            up,
            down,
            each,
        )
        if priors == "gpu":
            medians = [1000 * statistics.median(column) for column in zip(*times, strict=True)]
    common.speed_heading()
    common.speed_row(("the host outside the coder", "the coder"), *medians, slower=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", nicrun.Notice)
        patch.setenv("NIC_CACHE", folder)
        main(patch)
