import io

import numpy as np
import pytest
from PIL import Image

from nicrun._images import plain_png
from support.pictures import photo


@pytest.mark.parametrize("shape", [(1, 1), (7, 1, 2), (1, 9, 4), (33, 20, 3), (1100, 1000)])
def test_pillow_reads_back_every_sample(shape):
    pixels = np.random.default_rng(0).choice(np.array([0, 1, 2, 128, 255], np.uint8), shape)
    plain_png.write(file := io.BytesIO(), memoryview(pixels))
    Image.open(file).verify()
    assert np.array_equal(Image.open(file), pixels)


def test_a_photo_is_about_as_small_as_by_pillows_quickest_level():
    pixels = np.ascontiguousarray(photo(256, 384))
    plain_png.write(ours := io.BytesIO(), memoryview(pixels))
    Image.fromarray(pixels).save(theirs := io.BytesIO(), "PNG", compress_level=1)
    assert len(ours.getvalue()) <= 1.05 * len(theirs.getvalue())
