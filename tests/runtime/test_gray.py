import io

import numpy as np
import pytest
from PIL import Image

import nicrun
from nicrun._images import reading
from support import files
from support.pictures import gap, photo


def gray(height=96, width=128):
    return photo(height, width)[..., [1, 1, 1]]


@pytest.mark.parametrize("graphs", ["", "onnx"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "CMYK"])
def test_it_stays_gray_whatever_it_was_saved_as(monkeypatch, graphs, mode):
    monkeypatch.setenv("NIC_GRAPHS", graphs)
    codec, file = nicrun.Codec(backend="cpu"), io.BytesIO()
    Image.fromarray(gray()[..., 0]).convert(mode).save(file, "TIFF")
    back = codec.decode(codec.encode(Image.open(file), 20, lossless=False))
    assert back.shape == (96, 128, 4 if mode == "RGBA" else 3)
    assert gap(back[..., :3], back[..., [0, 0, 0]]) == 0
    as_gray = reading.load(file.getvalue()).colour[..., 0]
    assert gap(back[..., 0], codec.decode(codec.encode(as_gray, 20))) == 0


def test_colour_that_nobody_can_see_does_not_count(codec):
    pixels = np.dstack([gray(), np.full((96, 128), 255, np.uint8)])
    pixels[:9] = 255, 0, 0, 0
    assert files.parts(codec.encode(pixels, lossless=False)).header.neutral


def test_one_pixel_of_colour_does(codec):
    pixels = gray()
    pixels[-1, -1, 2] ^= 1
    assert not files.parts(codec.encode(pixels, lossless=False)).header.neutral
