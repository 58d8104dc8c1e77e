import shutil

import numpy as np
from PIL import Image

from nictrain._data.folder import Batches, Folder, read
from nictrain._recipes.table import Settings


def test_unusable_files_are_skipped_and_counted(data, tmp_path):
    root = shutil.copytree(data, tmp_path / "data")
    (root / "notes.txt").write_text("stray")
    (root / "empty.jpg").touch()
    (root / "loop").symlink_to(root)
    Image.new("RGB", (300, 20)).save(root / "thin.png")
    assert str(Folder.scan(root, 64, 64)) == (
        "5 images to train on, 1 held out; skipped: 1 not images, 1 too small, 1 unreadable"
    )


def test_a_file_that_turns_out_damaged_is_reported_once(data, tmp_path):
    (tmp_path / "cut.png").write_bytes((data / "0/0.png").read_bytes()[:500])
    batches = Batches([tmp_path / "cut.png", data / "0/0.png"], Settings(1, crop=64), 0)
    assert [batches[step][1] for step in (0, 1)] == [[str(tmp_path / "cut.png")], []]


def test_a_batch_depends_on_the_step_and_rank_but_not_on_the_cache(data, monkeypatch):
    paths, settings = Folder.scan(data, 64, 64).training, Settings(1, crop=64, augment="full")
    first = Batches(paths, settings, 0)[5][0]
    monkeypatch.setattr("nictrain._data.folder._CACHE_BYTES", 0)
    assert first.equal(Batches(paths, settings, 0)[5][0])
    assert not first.equal(Batches(paths, settings, 0)[6][0])
    assert not first.equal(Batches(paths, settings, 1)[5][0])


def test_sixteen_bits_are_scaled_and_not_clipped(tmp_path):
    Image.fromarray(np.array([[257, 32896]], np.uint16)).save(tmp_path / "a.png")
    assert read(tmp_path / "a.png")[0].tolist() == [[1, 1, 1], [128, 128, 128]]
