"""The guard's evidence: python -m benchmarks.portability FOLDER [SHIPPED_BUNDLE]

Files are encoded by the default CPU backend, with the guard and without, and decoded by others.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import torch

from nicrun import NicError
from nicrun._backends.cpu import CpuBackend
from nicrun._codec import probe as _probe
from nicrun._format.bundle import DEFAULT, SHIPPED, Bundle
from nicrun._images import sample
from nictrain._chain.walk import walk
from nictrain._weights import checkpoint
from support import models, pictures
from support.backends import Nudged, TorchBackend, decode, encode, with_guard

from . import common

QUALITIES = (0, 25, 50, 75, 100)


def decode_watching(backend: CpuBackend, data: bytes) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """The pixels, or None if the file is refused, and each stage's log(scale)."""
    manifest, evaluate, scales = backend.bundle.manifest, backend.evaluate, []
    guides = {stage.guide for stage in manifest.stages}

    def watched(graph: str, *arguments: object) -> list[np.ndarray]:
        outputs = evaluate(graph, *arguments)
        named = zip(manifest.graphs[graph].outputs, outputs, strict=True)
        scales.extend(value.copy() for name, value in named if name in guides)
        return outputs

    backend.evaluate = watched
    try:
        return decode(backend, data), scales
    except NicError:
        return None, scales[:1]  # Later ones may follow wrong symbols.
    finally:
        del backend.evaluate


def main(folder: Path, name: str = DEFAULT.name) -> None:
    bundle = Bundle(SHIPPED / name)
    model = checkpoint.load(checkpoint.SHIPPED / f"{name}.safetensors")
    photos = common.pictures_in(folder)
    made_up = [
        pictures.noise(512, 768),
        np.full((512, 768, 3), 200, np.uint8),
        sample.picture(512, 768),
    ]
    exact, unguarded = CpuBackend(bundle), CpuBackend(with_guard(bundle, 0))
    others = {
        "row programs, one thread": CpuBackend(bundle, 1),
        "ONNX Runtime": CpuBackend(bundle, programs=False),
        "ONNX Runtime, optimisations off": CpuBackend(bundle, optimise=False, programs=False),
        "PyTorch float32": TorchBackend(bundle, model),
        "PyTorch float64": TorchBackend(bundle, model, torch.float64),
        "0.98 ε towards the nearest edge": Nudged(bundle, 0.98 * bundle.epsilon),
        "simulated TF32": TorchBackend(bundle, model, tf32=True),
    }
    bins = bundle.manifest.stages[-1].bins
    refused, errors, gaps = Counter(), Counter(), Counter()
    sizes = np.zeros((len(photos + made_up), len(QUALITIES), 3))
    for index, pixels in enumerate(photos + made_up):
        for column, quality in enumerate(QUALITIES):
            guarded, bare = encode(exact, pixels, quality), encode(unguarded, pixels, quality)
            lmbda = model.rate.at(torch.full((1, 1, 1, 1), quality / 100))
            ideal = walk(model, models.as_tensor(pixels, model.align), lmbda).bits.item() / 8
            sizes[index, column] = len(guarded), len(bare), ideal
            expected, scales = decode_watching(exact, guarded)
            for name, backend in others.items():
                refused[name, "bare"] += decode_watching(backend, bare)[0] is None
                decoded, seen = decode_watching(backend, guarded)
                errors[name] = max(
                    errors[name], *map(_probe.scale_error, [bins] * 99, scales, seen)
                )
                if decoded is None:
                    refused[name, "guarded"] += 1
                else:
                    gaps[name] = max(gaps[name], pictures.gap(decoded, expected))

    print(f"{sizes[..., 0].size} files, epsilon {bundle.epsilon:.1e}")
    common.heading(
        "decoder", "largest error", "refused, no guard", "refused, guard", "pixels off by", "probe"
    )
    for name, backend in others.items():
        probe = "refuses it" if _probe.run(bundle, backend, []).fault() else "passes"
        counts = refused[name, "bare"], refused[name, "guarded"]
        common.row(name, f"{errors[name]:.1e}", *counts, gaps.get(name, "-"), probe)
    common.heading("quality", *map(str, QUALITIES))
    for label, part in (("photos", sizes[: len(photos)]), ("made-up", sizes[len(photos) :])):
        guarded, bare, ideal = part.transpose(2, 0, 1)
        common.row(
            f"{label}: the guard's mean cost", *(f"{x:.2%}" for x in (1 - bare / guarded).mean(0))
        )
        worst = ((guarded - 64) / ideal - 1).max(0)
        common.row(f"{label}: worst file over the ideal + 64 B", *(f"{x:+.2%}" for x in worst))


if __name__ == "__main__":
    with torch.no_grad():
        main(Path(sys.argv[1]), *sys.argv[2:3])
