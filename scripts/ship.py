"""Add a trained model to the package: its checkpoint, its pack and its golden files.

    python scripts/ship.py CHECKPOINT NAME

A model that is shipped stays for good, so a name or an id that is taken is refused. To make the
new one a default, name it under "defaults" in models/index.json. Then install the package again.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from PIL import Image

import nicexport
import nicrun
from nicexport._bundle.pack import pack
from nicrun._cli.verify import GOLDEN
from nicrun._codec.request import Request
from nicrun._format.bundle import Bundle
from nicrun._format.packing import SUFFIX
from nicrun._images.picture import Picture
from nicrun._images.sample import picture
from nictrain._weights import borrowing, checkpoint

MODELS = Path(__file__).parents[1] / "models"


def golden_pictures() -> dict[str, tuple[Picture, int]]:
    """Between them they have every part of the format, and both few and many lanes."""
    ramp = np.arange(40 * 50, dtype=np.uint8).reshape(40, 50)
    metadata = {"icc": b"profile", "exif": b"exif", "xmp": b"<xmp/>"}
    return {
        "high": (Picture(picture(160, 224)), 100),
        "low": (Picture(picture(65, 129, seed=1)), 0),
        "gray-alpha": (Picture(picture(40, 50, seed=2)[..., :1], ramp, metadata), 50),
        "tiled": (Picture(picture(9, 1100, seed=3)), 30),
    }


@torch.no_grad()
def store_weights(source: Path, target: Path) -> None:
    """Matrices are rounded to float16, which about halves every download."""
    model = checkpoint.load(source)
    matrices = [weight for weight in model.parameters() if weight.numel() >= 1024]
    for weight in matrices:
        weight.copy_(weight.half())
    model._settle(matrices)
    store_exactly(target, model.state_dict(), checkpoint.read(source)[1])


def store_exactly(target: Path, tensors: dict[str, torch.Tensor], facts: dict[str, object]) -> None:
    """In halves, where that changes no value."""
    halves = {k: x.half() for k, x in tensors.items() if x.dtype == torch.float32}
    exact = {k: x for k, x in halves.items() if x.float().equal(tensors[k])}
    checkpoint.write(target, tensors | exact, facts)


def write_golden(bundle: Bundle) -> None:
    folder = GOLDEN / bundle.manifest.model_id
    folder.mkdir(parents=True)
    names = [decoder.name for decoder in bundle.manifest.decoders]
    codecs = {name: nicrun.Codec(bundle.path, "cpu", decoder=name) for name in names}
    for name, (source, quality) in golden_pictures().items():
        data = codecs["best"]._encode(source, Request(quality, lossless=False))
        (folder / f"{name}.nic").write_bytes(data)
        for decoder, codec in codecs.items():
            image = Image.fromarray(codec.decode(data))
            image.save(folder / f"{name}.{decoder}.webp", lossless=True, exact=True)


def ship(source: Path, name: str) -> None:
    index = json.loads((MODELS / "index.json").read_bytes())
    if name in index["models"]:
        sys.exit(f"{name} is shipped, and stays as it is; give the new model another name")
    with tempfile.TemporaryDirectory() as folder:
        store_weights(source, weights := Path(folder, "weights.safetensors"))
        model_id = nicexport.export(checkpoint.load(weights), Path(folder, "bundle"))
        if model_id in index["models"].values():
            sys.exit(f"model {model_id} is shipped, and stays as it is")
        content, lacks = pack(Bundle(Path(folder, "bundle")))
        if lacks:
            sys.exit("\n".join(lacks))
        tensors, facts = checkpoint.read(weights)
    (path := MODELS / f"{model_id}{SUFFIX}").write_bytes(content)
    own, note = borrowing.split(tensors, path)
    checkpoint.write(checkpoint.SHIPPED / f"{name}.safetensors", own, facts | {"borrowed": note})
    write_golden(Bundle(path))
    index["models"][name] = model_id
    (MODELS / "index.json").write_text(json.dumps(index, indent=2) + "\n")
    print(f"shipped {name} as model {model_id}")


if __name__ == "__main__":
    ship(Path(sys.argv[1]), sys.argv[2])
