"""The latency report on a GPU, with nvJPEG and eager PyTorch in the same run, and a batch at 4K.

usage: python -m benchmarks.gpu_latency FOLDER BACKEND TARGET_MS [--quick]
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import torch

import nicrun
from nicrun._cli import bench
from nicrun._cuda.driver import Gpu, Resources
from nicrun._format.quality import to_lambda
from nicrun._reports import latency, peers
from nicrun._system import atomic
from nictrain._chain.walk import initial_state, walk
from support import models

from . import common, nvjpeg

QUALITY = 50


@torch.inference_mode()
def eager_pytorch(pixels: np.ndarray, lmbda: float, size: int) -> latency.Rival:
    """Scales come down and symbols go up at each stage, as a coder on the host needs."""
    on_gpu, model = torch.cuda.is_available(), models.small("default")
    device, image = "cuda" if on_gpu else "cpu", models.as_tensor(pixels, model.align)
    walked = walk(model, image, torch.full((1, 1, 1, 1), lmbda))
    symbols = [stage.symbols.half() for stage in walked.stages]
    symbols = [known.pin_memory() if on_gpu else known for known in symbols]
    torch.backends.cudnn.benchmark = True
    model, stages = model.to(device, torch.half), model.stages()
    first = initial_state(model, image.to(device).half(), torch.full((1, 1, 1, 1), lmbda))
    first = {key: value.to(device, torch.half) for key, value in first.items()}

    @torch.inference_mode()
    def decode() -> np.ndarray:
        state = dict(first)
        for stage, known in zip(stages, symbols, strict=True):
            mean, log_scale = stage.predict(state)
            if log_scale is not None:
                log_scale.cpu()
            known = known.to(device, non_blocking=True)
            stage.absorb(state, known if mean is None else known + mean, known)
        x_hat = model.synthesise(model.latent(state), state["lambda"], model.default_decoder)
        picture = (x_hat[0].float() * 255).round().clamp(0, 255).byte().permute(1, 2, 0)
        return picture.contiguous().cpu().numpy()[: pixels.shape[0], : pixels.shape[1]]

    where = torch.cuda.get_device_name() if on_gpu else "the CPU, as it finds no GPU"
    note = (
        f"“PyTorch FP16” is the {model.default_decoder} decoder's networks in eager PyTorch "
        f"{torch.__version__} on {where}. It is handed its symbols, and pays for no entropy coding."
    )
    return latency.Rival("PyTorch FP16", decode, size, note)


def by_nvjpeg(gpu: Gpu, resources: Resources, pixels: np.ndarray, size: int) -> list[latency.Rival]:
    data = next(peer for peer in peers.available() if peer.name == "JPEG").nearest(pixels, size)[1]
    try:
        decode = nvjpeg.decoder(gpu, resources, data, pixels.shape)
    except (RuntimeError, OSError) as error:
        print(f"nvJPEG is left out: {str(error).splitlines()[0]}")
        return []
    note = "nvJPEG decodes the same JPEG on the GPU, and its pixels come back to the host too."
    return [latency.Rival("nvJPEG", decode, len(data), note)]


def batch(codec: nicrun.Codec, pixels: np.ndarray, count: int) -> dict[str, float]:
    data = nicrun.Codec(backend="cpu").encode(pixels, QUALITY, lossless=False)
    rates = {}
    for name, workers in ("one_at_a_time", 1), ("in_a_batch", None):
        for _ in range(3):  # The last is warm.
            start = time.perf_counter()
            codec.decode_batch([data] * count, workers=workers)
            rates[name] = count / (time.perf_counter() - start)
    height, width, _ = pixels.shape
    print(
        f"{width}x{height}, pictures a second: {rates['in_a_batch']:.1f} in a batch, and "
        f"{rates['one_at_a_time']:.1f} one at a time"
    )
    return {"width": width, "height": height, "pictures_per_second": rates}


def main(folder: Path, backend: str, target_ms: float, quick: bool) -> int:
    pixels = common.picture()[:64, :128] if quick else common.picture()
    codec = nicrun.Codec(backend=backend)
    size, model = len(codec.encode(pixels, QUALITY, lossless=False)), codec._model
    gpu, lmbda = model.backend.synthesis.gpu, to_lambda(model.bundle.manifest.rate, 100 * QUALITY)
    resources = Resources(gpu)
    rivals = [*by_nvjpeg(gpu, resources, pixels, size), eager_pytorch(pixels, lmbda, size)]
    report = latency.measure(codec, pixels, QUALITY, 2 if quick else None, rivals)
    report["image"] = Path(os.environ.get("IMAGE") or "a sample picture").name
    status = bench.show(report, None if quick else target_ms, folder)
    large = pixels if quick else common.mirrored(pixels, 2160, 3840)
    report["batch"] = batch(codec, large, 2 if quick else 32)
    resources.close()
    atomic.write(folder / "report.json", json.dumps(report, indent=1).encode())
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2], float(sys.argv[3]), "--quick" in sys.argv))
