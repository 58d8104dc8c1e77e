"""A large picture comes out as from the model itself, or there is no export."""

import numpy as np
import pytest
import torch
from torch import nn

import nicexport
import nicrun
from nicexport._capture import halo
from nicrun import NicError
from nicrun._backends.cpu import CpuBackend
from nicrun._codec import encoding
from nicrun._format.bundle import Bundle
from nicrun._images.picture import Picture
from support import files, models
from support.backends import Stepwise, decode
from support.pictures import gap, photo


class Whole(nn.Module):
    def forward(self, x):
        return x + x.mean((2, 3), keepdim=True)


def looking(layer):
    model = models.Plain()
    model.g_s = nn.Sequential(layer, model.g_s)
    return model


def test_it_is_one_tile_and_its_panes_leave_no_seam(tmp_path):
    model, pixels = looking(nn.Conv2d(6, 6, 3, padding=1)), np.tile(photo(40, 384), (1, 7, 1))
    nicexport.export(model, tmp_path / "b")
    codec, (size, own) = nicrun.Codec(tmp_path / "b"), models.in_pytorch(model, pixels)
    data = codec.encode(pixels)
    assert files.parts(data).header.tile is None and len(data) < 1.015 * size + 40
    assert gap(codec.decode(data), own) <= 1
    # Panes within tiles, also on a device that takes no shortcut.
    bundle, pixels = Bundle(tmp_path / "b").changed(tile=160, pane=80), photo(200, 330)
    data = encoding.encode(CpuBackend(bundle), Picture(pixels), 0)
    for backend in CpuBackend(bundle), Stepwise(bundle):
        assert gap(decode(backend, data), models.in_pytorch(model, pixels)[1]) <= 1


def test_a_wide_halo_is_not_cut_short(tmp_path):
    nicexport.export(looking(nn.Conv2d(6, 6, 3, padding=20, dilation=20)), tmp_path / "b")
    assert Bundle(tmp_path / "b").manifest.decoders[0].halo == 320


def test_a_model_that_sees_the_whole_picture_is_never_cut(tmp_path):
    model, pixels = looking(Whole()), np.tile(photo(16, 384), (1, 5, 1))
    pixels[:, :900] //= 3
    nicexport.export(model, tmp_path / "b")
    codec = nicrun.Codec(tmp_path / "b")
    assert gap(codec.decode(codec.encode(pixels)), models.in_pytorch(model, pixels)[1]) <= 1
    with pytest.raises(NicError, match="no side may be over 8,192"):
        codec.encode(np.zeros((16, 8193, 3), np.uint8))


def test_a_seam_fails_the_export(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.setattr(halo, "of_synthesis", lambda *_: 0)
    with pytest.raises(NicError, match="would have a seam"):
        nicexport.export(looking(nn.Conv2d(6, 6, 3, padding=1)), tmp_path / "b")
    assert not list(tmp_path.iterdir())
