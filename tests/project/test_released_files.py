"""Files of version 0.2 open for good. NAME.webp has the pixels that it decoded from NAME.nic."""

import numpy as np
import pytest
from PIL import Image

import nicrun
from support.pictures import ROOT, gap

NAMES = (
    *("colour", "gray", "metadata", "psnr-alpha", "tiled-alpha"),
    *("lossless-gray-alpha", "lossless-tiled"),
)


@pytest.mark.parametrize("graphs", ["", "onnx"])
def test_each_kind_of_file_has_its_pixels(monkeypatch, graphs):
    monkeypatch.setenv("NIC_GRAPHS", graphs)
    codec = nicrun.Codec(backend="cpu")
    for name in NAMES:
        path = ROOT / f"tests/data/release-0.2/files/{name}.nic"
        pixels = codec.decode(path.read_bytes())
        expected = Image.open(path.with_suffix(".webp")).convert(Image.fromarray(pixels).mode)
        assert gap(pixels, np.asarray(expected)) <= (not name.startswith("lossless")), name
