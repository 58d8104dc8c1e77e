"""What the releases wrote. NAME.webp has the pixels that they decoded from NAME.nic."""

import tarfile

import numpy as np
from PIL import Image

from .pictures import ROOT, gap

FOLDER = ROOT / "tests/data/release-0.1"
SECOND = ROOT / "tests/data/release-0.2"


def trained_with_the_second(folder):
    """`make.py`, beside the archive, says what is in it."""
    with tarfile.open(SECOND / "trained.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def assert_decodes(codec, name, folder=FOLDER):
    expected = np.asarray(Image.open(folder / f"{name}.webp"))
    assert gap(codec.decode((folder / f"{name}.nic").read_bytes()), expected) <= 1
