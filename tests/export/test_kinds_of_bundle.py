"""Families, and models of bands."""

import json

import numpy as np
import pytest
import torch
from PIL import Image

import nicexport
import nicrun
from nicexport._bundle.pack import pack
from nicrun import NicError
from nicrun._format.bundle import Bundle
from nictrain._chain.walk import walk
from support import files, models
from support.pictures import gap, photo

GAINS = 60.0, 4.0, 400.0


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    folder = tmp_path_factory.mktemp("family") / "f"
    nicexport.export([models.Plain(gain) for gain in GAINS], folder, samples=[photo()])
    return folder


def test_quality_and_size_pick_among_a_family(family, monkeypatch):
    codec, pixels = nicrun.Codec(family), photo()
    made = [codec.encode(pixels, quality) for quality in (0, 50, 100)]
    assert len(made[0]) < len(made[1]) < len(made[2])
    for gain, data in zip(sorted(GAINS), made, strict=True):
        expected = models.in_pytorch(models.Plain(gain), pixels)[1]
        assert gap(nicrun.Codec(family).decode(data), expected) <= 1
    assert codec.encode(pixels, max_bytes=len(made[2]) - 1) == made[1]
    with pytest.raises(NicError, match="lowest rate takes"):
        codec.encode(pixels, max_bytes=len(made[0]) - 1)
    monkeypatch.setenv("NIC_BUNDLE_PATH", str(family))
    assert gap(nicrun.Codec().decode(made[0]), codec.decode(made[0])) == 0


def test_the_commands_take_a_family(family, nicrun_cli):
    facts = json.loads(nicrun_cli("info", family, "--json").out)
    assert list(facts["model_id_at_quality"]) == ["0", "50", "100"]
    assert nicrun_cli("verify", "--bundle", family, "--backend", "cpu").out.count("cpu: OK") == 3
    assert {line[0] for line in nicexport.findings(family)} == set("123")


@pytest.mark.parametrize("given", [["."], ["1", "2", "3"]])
def test_eval_draws_its_members_as_one_curve(family, nicrun_cli, tmp_path, given):
    Image.fromarray(photo(32, 32)).save(tmp_path / "a.png")
    flags = [flag for name in given for flag in ("--bundle", family / name)]
    assert nicrun_cli("eval", tmp_path, "-o", tmp_path / "out", *flags).status == 0
    curve = json.loads((tmp_path / "out/eval.json").read_text())["curves"]["plain"]
    assert curve["bpp"] == [
        len(nicrun.Codec(family).encode(photo(32, 32), q)) / 128 for q in (0, 50, 100)
    ]


def test_a_checkpoint_twice_is_refused(tmp_path):
    with pytest.raises(NicError, match="same weights"):
        nicexport.export([models.Plain(), models.Plain()], tmp_path / "f")


@pytest.fixture(scope="module")
def five_bands(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bands") / "b"
    nicexport.export(model := models.Plain(bands=5), folder)
    return model, folder


@pytest.mark.parametrize(
    ("kind", "top"), [("uint8", 255), ("uint16", 65535), (">u2", 65535), ("float32", 1)]
)
@torch.no_grad()
def test_bands_go_in_and_out_in_their_own_type(five_bands, kind, top):
    model, folder = five_bands
    array = (np.random.default_rng(0).random((40, 1400, 5)) * top).astype(kind)
    x = (
        torch.from_numpy(np.pad(array, [(0, 8), (0, 8), (0, 0)], "edge").astype("f4")).permute(
            2, 0, 1
        )[None]
        / top
    )
    own = model.synthesise(walk(model, x, torch.ones(1, 1, 1, 1)).latent, None, "")[
        0, :, :40, :1400
    ]
    own = own.permute(1, 2, 0).numpy()
    codec = nicrun.Codec(folder)
    back = codec.decode(codec.encode(array))
    assert back.dtype.name == array.dtype.name
    np.testing.assert_allclose(
        back, own if top == 1 else own.clip(0, 1) * top, 0, 1e-5 if top == 1 else 0.7
    )


def test_the_command_takes_and_gives_arrays(five_bands, nicrun_cli, tmp_path):
    (tmp_path / "b.nicm").write_bytes(pack(Bundle(five_bands[1]))[0])
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/a.npy", array := np.full((20, 30, 5), 900, np.uint16))
    bundle = "--bundle", tmp_path / "b.nicm"
    assert nicrun_cli("encode", tmp_path / "in", "-o", tmp_path / "small", *bundle).status == 0
    assert nicrun_cli("decode", tmp_path / "small", *bundle).status == 0
    codec = nicrun.Codec(five_bands[1])
    assert np.array_equal(
        np.load(tmp_path / "small/a.npy"), codec.decode(data := codec.encode(array))
    )
    assert files.parts(data).header.bands == 5
    assert (
        ".npy"
        in nicrun_cli("decode", tmp_path / "small/a.nic", "-o", tmp_path / "a.png", *bundle).err
    )
    for wrong, cause in (
        (array[..., :3], "shape"),
        (array.astype(int), "int64"),
        (array * np.float32("nan"), "NaN"),
    ):
        with pytest.raises(NicError, match=cause):
            codec.encode(wrong)
