"""Files, bundles and checkpoints of version 0.1 open for good."""

import shutil
import sys

import pytest
from PIL import Image

import nicexport
import nicrun
import nicrun.pillow
from nictrain._weights import checkpoint
from support import training
from support.pictures import gap, photo
from support.release import FOLDER, assert_decodes


def test_a_file_has_its_pixels_and_metadata(codec):
    assert_decodes(codec, "metadata")
    with Image.open(FOLDER / "metadata.nic") as image:
        assert image.getexif()[271] == "Maker"
        assert image.info["xmp"] == b"<x:xmpmeta/>"
        assert image.info["icc_profile"][16:20] == b"RGB "


@pytest.mark.parametrize("graphs", ["", "onnx"])
def test_a_bundle_decodes_and_encodes(monkeypatch, graphs):
    monkeypatch.setenv("NIC_GRAPHS", graphs)
    codec = nicrun.Codec(FOLDER / "bundle")
    assert_decodes(codec, "bundle")
    again = codec.decode(codec.encode(photo(40, 100)))
    assert gap(again, codec.decode((FOLDER / "bundle.nic").read_bytes())) <= 1


def test_a_file_decodes_after_its_checkpoint_is_exported_again(tmp_path):
    nicexport.export(checkpoint.load(FOLDER / "run"), tmp_path / "b")
    assert_decodes(nicrun.Codec(tmp_path / "b"), "run")


def test_so_does_that_of_a_users_model(tmp_path, nicexport_cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "my_codec", shutil)  # The file counts, and not its name.
    model = f"{FOLDER / 'my_codec.py'}:MyCodec"
    weights = FOLDER / "my_codec.safetensors"
    assert not nicexport_cli("--model", model, "--checkpoint", weights, "-o", tmp_path / "b").status
    monkeypatch.setenv("NIC_BUNDLE_PATH", str(tmp_path))
    assert_decodes(nicrun.Codec(), "bundle")


def test_a_run_resumes(tmp_path):
    run = shutil.copytree(FOLDER / "run", tmp_path / ".run")
    training.train("asymllic-nano", training.make_data(tmp_path), run, "--resume", "--steps", 32)
    assert training.metrics(run)[-1]["step"] == 32
