"""How `trained.tar.xz` was made. It works only with the packages of version 0.2: python make.py

The archive holds a stopped run, what its next step did, its bundle and pack, and a file of theirs.
"""

import shutil
import signal
import tempfile
from dataclasses import replace
from pathlib import Path

import safetensors.torch
import torch
from PIL import Image

import nicrun
from nicexport._cli import main as nicexport
from nicrun._images.sample import picture
from nictrain._cli import main as nictrain
from nictrain._recipes.plan import build
from nictrain._run import run_folder
from nictrain._run.cluster import Cluster
from nictrain._run.trainer import Trainer, under

FLAGS = (
    "asymllic-nano --size tiny --batch 2 --crop 64 --steps 32 --precision fp16 --regularizer "
    "--set ema=0.9 --set shares=1,1,14 --device cpu"
)


def stop_a_run(run):
    """At step 28 of 32, in its last stage."""
    step = Trainer.step

    def stopping(self, image, lr, number):
        if number == 23:
            signal.raise_signal(signal.SIGTERM)
        return step(self, image, lr, number)

    with tempfile.TemporaryDirectory() as data:
        for seed in range(4):
            Image.fromarray(picture(128, 128, seed=seed)).save(f"{data}/{seed}.png")
        Trainer.step = stopping
        nictrain([*FLAGS.split(), "--data", data, "-o", str(run)])
        Trainer.step = step
    for path in run.iterdir():
        if path.suffix != ".safetensors" or path.name.startswith("stage"):
            path.unlink()


def next_step(run):
    """How one more step, in FP32, changes the weights."""
    plan, _, state = run_folder.load(run)
    plan = replace(plan, settings=replace(plan.settings, precision="fp32"))
    model = build(plan.phases[-1], None)
    model.load_state_dict(under("model", state))
    trainer = Trainer(model, plan, plan.phases[-1], Cluster(torch.device("cpu")))
    trainer.load(state)
    torch.manual_seed(0)
    trainer.step(torch.rand(2, 3, 64, 64), 1e-3, 24)
    moves = [(p - state[f"model/{k}"]).flatten() for k, p in model.named_parameters()]
    return torch.cat(moves).detach().bfloat16()


def main(out):
    stop_a_run(out / "run")
    safetensors.torch.save_file({"moves": next_step(out / "run")}, out / "next-step.safetensors")
    nicexport(f"--checkpoint {out}/run -o {out}/bundle --pack {out}/mine.nicm".split())
    codec = nicrun.Codec(out / "bundle")
    (out / "mine.nic").write_bytes(data := codec.encode(picture(40, 70), 80, lossless=False))
    Image.fromarray(codec.decode(data)).save(out / "mine.webp", lossless=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
        shutil.make_archive(str(Path(__file__).with_name("trained")), "xztar", folder)
