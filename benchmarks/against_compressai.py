"""Against CompressAI's own `decompress`, on the same random weights."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from compressai import ans
from compressai.models import Elic2022Official

import nicrun
from nicrun._backends.cpu import default_threads
from nictrain._importing.released import CLASSES
from support import models, zoo
from support.lively import enliven

from . import common
from .coder import Symbols
from .pytorch_peer import export_apart, heaps

ELIC = "elic2022-official"


def coder(pixels: np.ndarray) -> None:
    """The shipped model's real symbols. CompressAI's coder takes lists, so making them counts."""
    found = Symbols(pixels, 50)
    symbols, indices = found.flat()
    tables = found.tables()
    cdfs = [[0, *np.cumsum(counts).tolist()] for _, counts in tables]
    model = cdfs, [len(cdf) for cdf in cdfs], [lowest for lowest, _ in tables]
    stream = ans.RansEncoder().encode_with_indexes(symbols.tolist(), indices.tolist(), *model)

    def theirs() -> torch.Tensor:
        return torch.tensor(ans.RansDecoder().decode_with_indexes(stream, indices.tolist(), *model))

    assert np.array_equal(theirs(), symbols)
    times = common.medians({"ours": found.decode, "theirs": theirs}, 10)
    common.speed_row(("coder, quality 50", "CompressAI's coder"), *times.values())


@torch.no_grad()
def elic() -> torch.nn.Module:
    """Its scales are wide enough for its symbols, or their coder would be slowed by escapes."""
    torch.manual_seed(0)
    net = enliven(Elic2022Official())
    for module in net.modules():
        if isinstance(layers := getattr(module, "entropy_parameters", None), torch.nn.Sequential):
            layers[-1].weight.mul_(0.3)
            layers[-1].bias.chunk(2)[0].uniform_(1.5, 3)
    net.update(force=True)
    return net


def build(name: str) -> torch.nn.Module:
    return elic() if name == ELIC else zoo.calibrated(name, "paper").net


def main() -> None:
    torch.set_num_threads(default_threads())
    pixels, decodes, theirs = common.picture(), {}, {}
    common.speed_heading()
    with tempfile.TemporaryDirectory() as folder, torch.no_grad():
        coder(pixels)
        for name in sys.argv[1:] or [*CLASSES, ELIC]:
            codec, net = nicrun.Codec(export_apart(build, name, Path(folder)), "cpu"), build(name)
            decodes[name] = codec, codec.encode(pixels)
            packed = net.compress(models.as_tensor(pixels, 64))
            runs = 3 if hasattr(net, "context_prediction") else 7  # A raster scan takes seconds.
            theirs[name] = partial(net.decompress, packed["strings"], packed["shape"]), runs
        for heap in heaps():
            for name, (codec, data) in decodes.items():
                decompress, runs = theirs[name]
                tasks = {"ours": partial(codec.decode, data), "theirs": decompress}
                names = f"{name}, random weights", f"its `decompress`, {heap}"
                common.speed_row(names, *common.medians(tasks, runs).values())
        common.profiles(decodes, 3)


if __name__ == "__main__":
    main()
