"""A paired comparison: python -m benchmarks.regularizer FOLDER [STEPS] [SEEDS]

Each seed trains the nano teacher twice, with the regularizer and without, on the
same crops and noise. The BD-rate is between their curves on the held-out pictures.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import torch

from nicrun._reports.bd_rate import Curve, bd_rate
from nictrain._recipes import plan as _plan
from nictrain._run.cluster import Cluster
from nictrain._run.loop import Run
from support.training import metrics

from . import common


def train(data: Path, steps: int, seed: int, regularizer: bool) -> tuple[Curve, float]:
    """The final curve, and the CPU seconds."""
    changes = {"steps": steps, "seed": seed, "regularizer": regularizer, "crop": 64}
    plan, _ = _plan.make("asymllic-nano", data, changes | {"validate_every": steps})
    del plan.phases[1:]
    with tempfile.TemporaryDirectory() as folder:
        Run(plan, Path(folder), Cluster(torch.device("cpu"))).start(None)
        last = metrics(Path(folder))[-1]
    points = last["validation"]
    return Curve([p["bpp"] for p in points], [p["psnr"] for p in points]), last["core_seconds"]


def main(data: Path, steps: int = 400, seeds: int = 3) -> None:
    torch.set_num_threads(1)
    rows = []
    for seed in range(seeds):
        (plain, before), (regularized, after) = (
            train(data, steps, seed, on) for on in (False, True)
        )
        rows.append((bd_rate(regularized, plain, (0, 99)).percent, 100 * (after / before - 1)))
    common.heading("seed", "BD-rate with the regularizer", "CPU time")
    for seed, values in enumerate(rows):
        common.row(seed, *(f"{value:+.1f}%" for value in values))
    if seeds > 1:
        columns = zip(*rows, strict=True)
        spreads = (f"{statistics.mean(c):+.1f} ± {statistics.stdev(c):.1f}%" for c in columns)
        common.row("mean ± sd", *spreads)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
