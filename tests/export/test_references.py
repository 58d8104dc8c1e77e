"""The published models at their real size, against what the authors' code computed."""

import runpy

import numpy as np
import pytest
import torch

import nicrun
from nicrun._backends.cpu import CpuBackend
from nicrun._codec.decoding import Decoding
from nicrun._codec.encoding import Steps
from nicrun._format.bundle import Bundle
from nicrun._format.quality import from_lambda
from nicrun._images.picture import Picture
from nictrain._chain.walk import walk
from nictrain._weights import checkpoint
from support import files, models
from support.pictures import gap, photo, shared

pytestmark = pytest.mark.full_size
SAMPLED = np.s_[:, ::3, ::3]


def reference(name, under, size, path):
    synthetic = runpy.run_path(str(shared("reference/synthetic.py")))
    tensors = synthetic["state_dict"](shared(f"reference/{name}.json"))
    torch.save({under: {key: torch.from_numpy(value) for key, value in tensors.items()}}, path)
    return dict(np.load(shared(f"reference/{name}.npz"))), synthetic["image"](*size)


def close(actual, expected):
    np.testing.assert_allclose(np.asarray(actual)[SAMPLED], expected, atol=1e-3, rtol=1e-3)


class Recorder:
    """Feeds the authors' symbols through a bundle, and keeps what its graphs gave."""

    def __init__(self, symbols):
        self.symbols, self.scales, self.residuals = symbols, [], []

    def exchange(self, stage, log_scale, target, out):
        self.scales.append(None if log_scale is None else np.exp(log_scale[0]))
        self.residuals.append(target[0].copy())
        out[0] = self.symbols[stage]

    def run(self, folder, image, lmbda=None):
        bundle = Bundle(folder)
        manifest, backend = bundle.manifest, CpuBackend(bundle)
        quality = from_lambda(manifest.rate, lmbda) if lmbda else 0
        steps = Steps(backend, Picture(image), quality)
        file = files.parts(steps.file([steps.tile(0, self.exchange)])).header
        pixels = np.asarray(Decoding(backend, file, manifest.decoders[0]).pixels())
        sampled = pixels.transpose(2, 0, 1)[SAMPLED]
        for residual, symbols in zip(self.residuals, self.symbols, strict=True):
            assert np.abs(residual - symbols).max() < 0.505
        return sampled


def round_trips(folder):
    codec = nicrun.Codec(folder)
    for size in ((1, 1), (65, 129), (512, 768)):
        assert codec.decode(codec.encode(photo(*size))).shape == (*size, 3)


@torch.no_grad()
def test_tcm_small_matches_the_authors(nicexport_cli, tmp_path):
    path = tmp_path / "tcm.pth.tar"
    known, image = reference("tcm_small", "state_dict", (256, 384), path)
    model, x, lmbda = checkpoint.load(path), models.as_tensor(image, 128), torch.ones(1, 1, 1, 1)
    assert sum(p.numel() for p in model.parameters()) == 45_180_752
    symbols = [known["z_symbols"], *np.split(known["y_symbols"], 5)]
    result = walk(model, x, lmbda, symbols=[torch.from_numpy(s)[None] for s in symbols])
    z, *slices = result.stages
    np.testing.assert_allclose((z.residual + z.prediction.mean)[0], known["z"], atol=1e-3)
    np.testing.assert_allclose(
        model.entropy_bottleneck.mass(z.symbols)[0], known["z_likelihoods"], atol=1e-5
    )
    close(torch.cat([s.residual + s.prediction.mean for s in slices], 1)[0], known["y"])
    close(torch.cat([s.prediction.mean for s in slices], 1)[0], known["means"])
    close(
        torch.cat([s.prediction.log_scale for s in slices], 1)[0].exp(), known["scales"].clip(0.11)
    )
    close(model.synthesise(result.latent, lmbda, "best")[0], known["x_hat"])

    assert nicexport_cli("--model", "tcm", "--checkpoint", path, "-o", tmp_path / "b").status == 0
    recorder = Recorder(symbols)
    assert gap(recorder.run(tmp_path / "b", image), (known["x_hat"].clip(0, 1) * 255).round()) <= 1
    close(np.concatenate(recorder.scales[1:]), known["scales"].clip(0.11))
    round_trips(tmp_path / "b")


@torch.no_grad()
def test_qarv_base_matches_the_authors(nicexport_cli, tmp_path):
    path = tmp_path / "qarv.pt"
    known, image = reference("qarv_base", "model", (128, 192), path)
    model, x, lmbda = (
        checkpoint.load(path),
        models.as_tensor(image, 64),
        torch.full((1, 1, 1, 1), 200.0),
    )
    assert sum(p.numel() for p in model.parameters()) == 93_433_400
    symbols = [known[f"symbols_{i}"] for i in range(9)]
    result = walk(model, x, lmbda, symbols=[torch.from_numpy(s)[None] for s in symbols])
    for i, stage in enumerate(result.stages):
        close((stage.residual + stage.prediction.mean)[0], known[f"posterior_{i}"])
        close(stage.prediction.mean[0], known[f"means_{i}"])
        close(stage.prediction.log_scale[0].exp(), known[f"scales_{i}"])
    close(model.synthesise(result.latent, lmbda, "default")[0].clamp(0, 1), known["x_hat"])

    assert nicexport_cli("--model", "qarv", "--checkpoint", path, "-o", tmp_path / "b").status == 0
    recorder = Recorder(symbols)
    assert gap(recorder.run(tmp_path / "b", image, 200), (known["x_hat"] * 255).round()) <= 1
    for i, scales in enumerate(recorder.scales):
        close(scales, known[f"scales_{i}"])
    round_trips(tmp_path / "b")


def test_asymllic_at_the_papers_size_round_trips(nicexport_cli, tmp_path):
    status, out, _ = nicexport_cli(
        "--model", "asymllic", "--size", "paper", "--random-weights", "-o", tmp_path / "b"
    )
    assert status == 0
    assert "RANDOM WEIGHTS" in out
    round_trips(tmp_path / "b")
