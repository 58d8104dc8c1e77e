import functools
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nicrun._images import sample

ROOT = Path(__file__).parents[2]
SAMPLES = find_spec("skimage") and Path(find_spec("skimage").origin).parent / "data"


def shared(path):
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"needs ../shared/{path}, which is not part of the project")
    return found


@functools.cache
def _astronaut():
    if not SAMPLES:  # `make gpu` does without scikit-image.
        return sample.picture(512, 512)
    return np.asarray(Image.open(SAMPLES / "astronaut.png").convert("RGB"))


def photo(height=96, width=128):
    """A part of a real photo, mirrored to any size."""
    part = _astronaut()[30:, 150:] if max(height, width) <= 360 else _astronaut()
    part = part[:height, :width]
    missing = (0, height - part.shape[0]), (0, width - part.shape[1]), (0, 0)
    return np.pad(part, missing, "symmetric")


def noise(height=96, width=128):
    return np.random.default_rng(0).integers(256, size=(height, width, 3), dtype=np.uint8)


def gap(a, b):
    assert a.shape == b.shape
    return int(np.abs(a.astype(int) - b).max())
