"""The crops that a GPU makes for itself, made here on the CPU."""

import numpy as np
import pytest
import torch
from PIL import Image

from nictrain._data import augment, hard, resident
from nictrain._data.folder import Batches
from nictrain._recipes.table import Settings
from nictrain._run.watch import Watch
from support.pictures import photo

CPU = torch.device("cpu")


def both(paths, rank=0, **changes):
    settings = Settings(1, **{"crop": 32, "batch": 64} | changes)
    host = Batches(paths, settings, rank)
    return host, resident.ResidentBatches(host, settings, rank, CPU)


def saved(path, pixels):
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def test_plain_crops_are_parts_of_a_picture_from_anywhere_in_it(tmp_path):
    down, across = np.mgrid[:34, :35].astype(np.uint8)
    pictures = [np.dstack([down, across, down * 0 + n])[n:] for n in (0, 1)]
    paths = [saved(tmp_path / f"{n}.png", picture) for n, picture in enumerate(pictures)]
    seen = set()
    for crop in both(paths, batch=600)[1][0][0].numpy():
        flipped = crop[0, 0, 1] > crop[0, 1, 1]
        crop = crop[:, ::-1] if flipped else crop
        top, left, n = crop[0, 0].tolist()
        assert np.array_equal(crop, pictures[n][top - n :, left:][:32, :32])
        seen.add((top, left, n, flipped))
    assert len(seen) == 2 * 4 * (3 + 2)


def test_a_crop_is_scaled_as_pillow_scales_it():
    part = photo(70, 70)[..., 0].astype(np.float32)
    (weights,) = resident._lanczos(torch.tensor([55]), torch.arange(70), 32).numpy()
    expected = Image.fromarray(part[:55, :55]).resize((32, 32), Image.Resampling.LANCZOS)
    np.testing.assert_allclose(weights @ part @ weights.T, expected, atol=0.01)


def test_varied_crops_are_like_the_hosts(data):
    def traits(batches):
        x = batches[0][0].float()
        detail = x.diff(dim=1).abs().mean(), x.diff(dim=2).abs().mean()
        return [
            float(t) for t in (*x.mean((0, 1, 2)), x.std((1, 2)).mean(), x.std(3).mean(), *detail)
        ]

    host, device = both(sorted(data.glob("*/*.png")), augment="varied", batch=3000)
    assert traits(device) == pytest.approx(traits(host), rel=0.06)


def test_graphics_and_made_up_crops_get_their_shares(tmp_path, monkeypatch):
    def flat(level):
        return np.full((40, 40, 3), level, np.uint8)

    monkeypatch.setattr(hard, "crop", lambda photo, random: photo * 0 + 3)
    paths = [saved(tmp_path / "a.png", flat(1)), saved(tmp_path / "graphics/b.png", flat(2))]
    (tmp_path / "cut.png").write_bytes(paths[0].read_bytes()[:50])
    crops, damaged = both(
        [*paths, tmp_path / "cut.png"], batch=2000, graphics_share=0.25, hard_share=0.2
    )[1][0]
    shares = crops[:, 0, 0, 0].bincount() / len(crops)
    assert shares.tolist() == pytest.approx([0, 0.6, 0.2, 0.2], abs=0.03)
    assert damaged == [str(tmp_path / "cut.png")]


def test_a_batch_depends_on_the_step_and_rank_and_never_waits(data):
    paths, changes = sorted(data.glob("*/*.png")), {"augment": "full", "generated_share": 0.1}
    batches = both(paths, **changes)[1]
    with Watch(CPU) as watch:
        first, _ = batches[5]
    assert watch.obstacles == [] and watch.count < 200
    assert not first.equal(batches[6][0]) and first.equal(next(batches.starting_at(5))[0])
    assert not first.equal(both(paths, 1, **changes)[1][5][0])


def test_only_pictures_that_fit_stay_on_the_device(data):
    paths = sorted(data.glob("*/*.png"))
    assert resident.fits(paths, 6 * 200 * 200 * 3) and not resident.fits(
        paths, 6 * 200 * 200 * 3 - 1
    )


def test_hard_crops_keep_their_shape_and_differ_from_the_photo():
    for seed in range(40):
        random = np.random.default_rng(seed)
        made = hard.crop(plain := augment.flip(photo(), 64, random), random)
        assert (made.shape, made.dtype) == (plain.shape, np.uint8) and (made != plain).any()
