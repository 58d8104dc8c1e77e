import json

import pytest
import torch
from PIL import Image

import nicexport
import nicrun
from nictrain._cli import main
from nictrain._weights import checkpoint

from . import models
from .pictures import photo


def make_data(folder):
    whole = photo(512, 512)
    for index in range(6):
        top, left = 150 * (index // 2), 250 * (index % 2)
        (folder / str(index % 2)).mkdir(exist_ok=True)
        Image.fromarray(whole[top : top + 200, left : left + 200]).save(
            folder / f"{index % 2}/{index}.png"
        )
    return folder


def arguments(recipe, data, out, *more):
    crop = 128 if recipe in ("tcm", "asymllic") else 64
    size = [] if "--init" in more else ["--size", "tiny"]
    flags = [
        recipe,
        "--data",
        data,
        "-o",
        out,
        *size,
        "--batch",
        2,
        "--crop",
        crop,
        "--device",
        "cpu",
    ]
    for option in {"--batch", "--crop", "--device"}.intersection(more):
        del flags[(at := flags.index(option)) : at + 2]
    return [str(flag) for flag in (*flags, *more)]


def train(recipe, data, out, *more):
    assert main(arguments(recipe, data, out, *more)) == 0
    return out


def weights(path):
    return checkpoint.read(path)[0]


def changed(before, after):
    return {k for k in before.keys() & after.keys() if not torch.equal(before[k], after[k])}


def metrics(run):
    return [json.loads(line) for line in (run / "metrics.jsonl").read_text().splitlines()]


def assert_learns_and_deploys(run):
    rows = metrics(run)
    first = [row["validation_loss"] for row in rows if row["stage"] == rows[0]["stage"]]
    assert first[-1] < first[0]
    model, pixels = checkpoint.load(run), photo(256, 256)
    nicexport.export(model, run / "bundle")
    codec = nicrun.Codec(run / "bundle")
    data = codec.encode(pixels, 50 if model.rate else None)
    estimate, picture = models.in_pytorch(model, pixels, 50)
    assert 0.98 * estimate <= len(data) <= 1.02 * estimate + 64
    assert codec.decode(data).astype(int) == pytest.approx(picture, abs=8)
