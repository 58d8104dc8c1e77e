"""A minute of the default model's training, on made-up pictures; or what one step asks of a GPU."""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import torch
from PIL import Image

from nicrun._images import sample
from nicrun._reports import machine
from nicrun._system import atomic
from nictrain._data.resident import batches_for
from nictrain._recipes import plan as plans
from nictrain._run.cluster import joined
from nictrain._run.trainer import Trainer
from nictrain._run.watch import Watch
from nictrain._weights import catalogue
from support.steps import CPU, trainer_of

from . import common

_WARM_UP, _BETWEEN_WAITS = 30, 10  # Steps.


def timed(paths: list[Path], stage: int, seconds: float, quick: bool) -> dict[str, Any]:
    with joined("auto") as cluster:
        device, on_gpu = cluster.device, cluster.device.type == "cuda"
        changes = {"batch": 64, "precision": "bf16"} if on_gpu else {}
        plan, _ = plans.make(catalogue.DEFAULT, Path(), changes, "tiny" if quick else None)
        phase = plan.phases[stage]
        model, settings = plans.build(phase, None), plan.settings_of(phase)
        source = batches_for(device, paths, settings, 0, 0)
        model._begin(source[0][0].cpu().permute(0, 3, 1, 2) / 255)
        trainer, batches = Trainer(model, plan, phase, cluster), enumerate(source.starting_at(0))

        def take(steps: int) -> tuple[float, int]:
            for _, (step, (crops, _)) in zip(range(steps), batches, strict=False):
                loss = trainer.step(crops.to(device).permute(0, 3, 1, 2) / 255, 1e-4, step)
            return loss.item(), steps * crops[..., 0].numel()

        first, _ = take(1 if quick else _WARM_UP)
        start, pixels, steps = time.perf_counter(), 0, 0
        while not steps or time.perf_counter() - start < seconds:
            last, more = take(some := 1 if quick else _BETWEEN_WAITS)
            pixels, steps = pixels + more, steps + some
        elapsed = time.perf_counter() - start
    return {
        "stage": phase.name,
        "device": torch.cuda.get_device_name(device) if on_gpu else machine.describe()["processor"],
        "batch": settings.batch,
        "precision": settings.precision,
        "steps_per_second": steps / elapsed,
        "megapixels_per_second": pixels / elapsed / 1e6,
        "cuda_graphs": len(trainer.replayer.trusted),
        "why_none": trainer.replayer.trouble,
        "losses": [first, last],
    }


def count() -> None:
    common.heading("stage", "operators in a step", "waits and copies")
    for stage, phase in enumerate(plans.make(catalogue.DEFAULT, Path(), {})[0].phases):
        trainer, watches = trainer_of(catalogue.DEFAULT, CPU, stage, None), []
        # The dearest kind of step. The host's own draw would count as a wait on a CPU.
        trainer.objective.draw_cut = lambda image: 2
        image = torch.rand(1, 3, 128, 128)
        trainer.step(image, 1e-4, 0)
        for step in range(60, 90):
            with Watch(CPU.device) as watch:
                trainer.step(image, 1e-4, step)
            watches.append(watch)
        obstacles = sum(len(watch.obstacles) for watch in watches)
        common.row(phase.name, max(watch.count for watch in watches), obstacles)


def main(seconds: float, file: Path | None, quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.bmp") for seed in range(8)]
        for seed, path in enumerate(paths):
            Image.fromarray(sample.picture(512, 512, seed=seed)).save(path)
        results = [timed(paths, stage, 0 if quick else seconds / 2, quick) for stage in (-2, -1)]
    print(text := json.dumps(results, indent=1))
    if file:
        atomic.write(file, text.encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="shared by the last two stages")
    parser.add_argument("--json", type=Path, help="also write the results here")
    parser.add_argument("--quick", action="store_true", help="one step of a tiny model")
    parser.add_argument("--count", action="store_true", help="count operators, and time nothing")
    args = parser.parse_args()
    count() if args.count else main(args.seconds, args.json, args.quick)
