import numpy as np
import pytest
from PIL import Image

import nicrun
from nicrun._backends.cpu import CpuBackend
from nicrun._codec.encoding import Steps
from nicrun._errors import Notice
from nicrun._format.bundle import DEFAULT, SHIPPED, Bundle
from nicrun._images.picture import Picture
from nicrun._reports.metrics import psnr
from support import files
from support.backends import Stepwise, decode
from support.pictures import gap, photo


@pytest.fixture(scope="module")
def both_ways(codec, tmp_path_factory):
    """A large photo, then its file and its picture with tiles, then those without."""
    pixels = photo(1100, 1300)
    whole = nicrun.Codec(files.edited_bundle(DEFAULT, tmp_path_factory.mktemp("b"), tile=2048))
    tiled, untiled = codec.encode(pixels), whole.encode(pixels)
    return pixels, tiled, codec.decode(tiled), untiled, whole.decode(untiled)


def test_tiles_cost_little(both_ways):
    pixels, tiled, a, untiled, b = both_ways
    assert [files.parts(data).header.tile_count for data in (tiled, untiled)] == [4, 1]
    assert len(tiled) <= 1.01 * len(untiled)
    assert psnr(pixels, a) > psnr(pixels, b) - 0.02


def test_tiles_leave_no_seam(both_ways):
    pixels, tiled, a, _, b = both_ways
    width, height = files.parts(tiled).header.tile
    for seam in (np.s_[height - 4 : height + 4], np.s_[:, width - 4 : width + 4]):
        assert psnr(pixels[seam], a[seam]) > psnr(pixels[seam], b[seam]) - 0.3


def test_a_model_with_large_tensors_splits_into_smaller_tiles(exported):
    """The tiny TCM's largest is its attention's scores, as at full size."""
    bundle = Bundle(exported("tcm")[1])
    assert bundle.manifest.window < Bundle(DEFAULT).manifest.window
    backend = CpuBackend(bundle.changed(tile=768, window=1024, analysis_halo=256, pane=None))
    whole, tiled = (
        Steps(backend, Picture(photo(*size)), 0).tiles for size in ((512, 768), (1536, 1024))
    )
    assert (len(whole), len(tiled)) == (1, 6)
    assert tiled.box(0, 0)[2:] == (512 // bundle.manifest.align,) * 2


@pytest.fixture(scope="module")
def small_tiles(tmp_path_factory):
    return nicrun.Codec(files.edited_bundle(DEFAULT, tmp_path_factory.mktemp("b"), tile=128))


@pytest.mark.parametrize("size", [(1, 700), (700, 1), (129, 129)])
def test_any_proportions_tile_with_their_alpha(small_tiles, size):
    pixels = np.dstack([photo(*size), photo(*size)[::-1, :, 0]])
    back = small_tiles.decode(small_tiles.encode(pixels, 90))
    assert np.array_equal(back[..., 3], pixels[..., 3])
    assert psnr(pixels[..., :3][pixels[..., 3] > 0], back[..., :3][pixels[..., 3] > 0]) > 32


@pytest.mark.parametrize(
    ("model", "tile"), [("nano", 32), ("nano", 96), ("micro", 64), ("micro", 256)]
)
def test_the_tiles_syntheses_are_the_whole_pictures(model, tile):
    """From the tiles' own latents, joined here. A device that takes no shortcut agrees too."""
    bundle = Bundle(SHIPPED[f"asymllic-{model}"]).changed(tile=tile)
    manifest, stepwise = bundle.manifest, Stepwise(bundle)
    steps, align = Steps(CpuBackend(bundle), Picture(photo(290, 333)), 5000), manifest.align
    (name,) = manifest.graphs["latent"].outputs
    latent, grid = manifest.tensors[name], (-(-290 // align), -(-333 // align))
    whole, each, tiles = np.empty(latent.at(grid), np.float32), latent.at((1, 1))[2], []
    for index in range(len(steps.tiles)):
        top, left, bottom, right = (each * n for n in steps.tiles.box(index, 0))
        part = whole[..., top:bottom, left:right].copy()
        rounding = lambda stage, scale, target, out: np.copyto(out, np.rint(target), "unsafe")  # noqa: E731
        tiles.append(steps.tile(index, rounding, latent=part))
        whole[..., top:bottom, left:right] = part
    feed = {name: whole, "lambda": np.full((1,) * 4, bundle.model.lmbda(5000), np.float32)}
    (expected,) = CpuBackend(bundle).evaluate("synthesis_fast", feed)
    for backend in steps.backend, stepwise:
        assert gap(decode(backend, steps.file(tiles)), expected[0, :290, :333]) <= 1


def test_a_prefix_of_a_tiled_file_has_its_first_tiles_whole(small_tiles):
    data = small_tiles.encode(photo(512, 128))
    with pytest.warns(Notice, match="cut short"):
        partial = small_tiles.decode(data[: len(data) * 3 // 4], partial=True)
    assert gap(partial[:128], small_tiles.decode(data)[:128]) == 0


def test_the_first_bytes_of_a_large_file_show_all_of_it_coarsely(codec):
    small = Image.fromarray(photo(256, 256))
    data = codec.encode(small.resize((2048, 2048)), 10, lossless=False)
    with pytest.warns(Notice):
        early = Image.fromarray(codec.decode(data[:900], partial=True))
    coarse = (np.asarray(image.resize((4, 4), Image.BOX)) for image in (early, small))
    assert gap(*coarse) <= 8
