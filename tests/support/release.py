"""What version 0.1 wrote. NAME.webp has the pixels that it decoded from NAME.nic."""

import numpy as np
from PIL import Image

from .pictures import ROOT, gap

FOLDER = ROOT / "tests/data/release-0.1"


def assert_decodes(codec, name):
    expected = np.asarray(Image.open(FOLDER / f"{name}.webp"))
    assert gap(codec.decode((FOLDER / f"{name}.nic").read_bytes()), expected) <= 1
