"""The guard's evidence: python -m benchmarks.portability FOLDER [SHIPPED_MODEL]

Files are encoded by the default CPU backend, with the guard and without, and decoded by others.
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

import nicexport
from nicrun import _kernels
from nicrun._backends.cpu import CpuBackend
from nicrun._codec import probe as _probe
from nicrun._format.bundle import Bundle
from nicrun._format.quality import epsilon_range
from nicrun._images import sample
from nictrain._chain.walk import walk
from nictrain._weights import checkpoint
from support import models, pictures
from support.backends import (
    Nudged,
    Stepwise,
    TorchBackend,
    decode_watching,
    encode,
    epsilons_in,
    share_of_epsilon,
    with_guard,
)

from . import common

QUALITIES = (0, 25, 50, 75, 100)


def narrower(bundle: Bundle) -> dict[str, CpuBackend]:
    """Row programs on this CPU's other SIMD instruction sets."""
    backends: dict[str, CpuBackend] = {}
    for name in _kernels.instruction_sets()[1:-1]:
        with patch.dict(os.environ, NIC_GRAPHS=name):
            backends[f"row programs, {name}"] = Stepwise(bundle)
    return backends


def main(scratch: Path, folder: Path, name: str = "asymllic-micro") -> None:
    model = checkpoint.load(checkpoint.SHIPPED / f"{name}.safetensors")
    nicexport.export(model, scratch / "bundle")  # A pack has no names to match with PyTorch's.
    bundle = Bundle(scratch / "bundle")
    photos = common.pictures_in(folder)
    made_up = [
        pictures.noise(512, 768),
        np.full((512, 768, 3), 200, np.uint8),
        sample.picture(512, 768),
    ]
    exact, unguarded = Stepwise(bundle), CpuBackend(with_guard(bundle, 0))
    others = {
        "row programs, one thread": Stepwise(bundle, 1),
        **narrower(bundle),
        "ONNX Runtime": CpuBackend(bundle, programs=False),
        "ONNX Runtime, optimisations off": CpuBackend(bundle, optimise=False, programs=False),
        "PyTorch float32": TorchBackend(bundle, model),
        "PyTorch float64": TorchBackend(bundle, model, torch.float64),
        "0.98 ε towards the nearest edge": (nudged := Nudged(bundle, 0.98 * bundle.epsilon)),
        "simulated TF32": TorchBackend(bundle, model, tf32=True),
    }
    refused, errors, gaps = Counter(), Counter(), Counter()
    sizes = np.zeros((len(photos + made_up), len(QUALITIES), 3))
    for index, pixels in enumerate(photos + made_up):
        for column, quality in enumerate(QUALITIES):
            guarded, bare = encode(exact, pixels, quality), encode(unguarded, pixels, quality)
            lmbda = model.rate.at(torch.full((1, 1, 1, 1), quality / 100))
            ideal = walk(model, models.as_tensor(pixels, model.align), lmbda).bits.item() / 8
            sizes[index, column] = len(guarded), len(bare), ideal
            expected, scales = decode_watching(exact, guarded)
            nudged.amounts = {key: 0.98 * x for key, x in epsilons_in(bundle, guarded).items()}
            for name, backend in others.items():
                refused[name, "bare"] += decode_watching(backend, bare)[0] is None
                decoded, seen = decode_watching(backend, guarded)
                errors[name] = max(errors[name], share_of_epsilon(bundle, guarded, scales, seen))
                if decoded is None:
                    refused[name, "guarded"] += 1
                else:
                    gaps[name] = max(gaps[name], pictures.gap(decoded, expected))

    print(f"{sizes[..., 0].size} files, epsilon {epsilon_range(bundle.manifest)}")
    common.heading(
        "decoder",
        "largest error over ε",
        "refused, no guard",
        "refused, guard",
        "pixels off by",
        "probe",
    )
    for name, backend in others.items():
        probe = "refuses it" if _probe.run(backend, []).fault() else "passes"
        counts = refused[name, "bare"], refused[name, "guarded"]
        common.row(name, f"{errors[name]:.2f}", *counts, gaps.get(name, "-"), probe)
    common.heading("quality", *map(str, QUALITIES))
    for label, part in (("photos", sizes[: len(photos)]), ("made-up", sizes[len(photos) :])):
        guarded, bare, ideal = part.transpose(2, 0, 1)
        common.row(
            f"{label}: the guard's mean cost", *(f"{x:.2%}" for x in (1 - bare / guarded).mean(0))
        )
        worst = ((guarded - 64) / ideal - 1).max(0)
        common.row(f"{label}: worst file over the ideal + 64 B", *(f"{x:+.2%}" for x in worst))


if __name__ == "__main__":
    with torch.no_grad(), tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), Path(sys.argv[1]), *sys.argv[2:3])
