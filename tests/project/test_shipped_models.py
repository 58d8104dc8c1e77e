"""A released model never changes, and the tree stays small enough to carry."""

import hashlib
import runpy
import subprocess

import pytest

from nicrun._cli.verify import GOLDEN
from nicrun._format.bundle import SHIPPED, Bundle
from nictrain._errors import NicTrainError
from nictrain._weights import checkpoint
from support.pictures import ROOT

# Each one's id, and the start of a SHA-256 of all that decodes its files and of its golden files.
RELEASED = {
    "asymllic-nano": ("eaddcac3fe5b9a37", "15c9ebb49ac7c8fd", "3216c3f753a409d1"),
    "asymllic-micro": ("cf0afe34ee694a2c", "dd2838c5fea9c74d", "b11ee0513281a87a"),
    "asymllic-micro-psnr": ("b90ab81aed9bf859", "5f9bd727aed2ec6c", "a67564460b772e85"),
    "asymllic-mini": ("914a9f64b0a98b8d", "e13de33eb6ab4760", "0888bb4482ebedeb"),
    "asymllic-mini-psnr": ("9989fedad026c1bf", "162f9766df1e6720", "93aed361d16b98f9"),
}

WEIGHTS = {
    "asymllic-nano": "31c844ccd1cb175c",
    "asymllic-micro": "70109895797df111",
    "asymllic-micro-psnr": "eb33c28bd0e472e3",
    "asymllic-mini": "b5b2b4bbe22decab",
    "asymllic-mini-psnr": "b9682eb8813b575f",
}


def digest(contents):
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_model_and_its_golden_files_are_as_they_were(name):
    bundle = Bundle(SHIPPED[name])
    manifest = bundle.manifest
    graphs = *manifest.prior_graphs, *(decoder.graph for decoder in manifest.decoders)
    decoding = digest(map(bundle.read, ["tables.bin", *(f"{graph}.rows" for graph in graphs)]))
    golden = digest(path.read_bytes() for path in sorted((GOLDEN / manifest.model_id).iterdir()))
    assert (manifest.model_id, decoding, golden) == RELEASED[name]


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_checkpoint_has_the_weights_that_it_had(name):
    tensors, _ = checkpoint.read(checkpoint.shipped(name))
    assert (
        digest(tensors[key].float().numpy().tobytes() for key in sorted(tensors)) == WEIGHTS[name]
    )


@pytest.mark.parametrize(
    ("pack", "cause"),
    [("../models/a.nicm", "not installed"), ("eaddcac3fe5b9a37.nicm", "lacks its w")],
)
def test_a_tensor_that_cannot_be_borrowed_is_refused(tmp_path, pack, cause):
    note = {"pack": pack, "tensors": {"w": ["float32", [4], b"\x89NIM".hex(), "0" * 16]}}
    checkpoint.write(tmp_path / "a", {}, {"borrowed": note})
    with pytest.raises(NicTrainError, match=cause):
        checkpoint.read(tmp_path / "a")


def test_the_installed_packs_are_those_of_the_tree():
    packs = {path.name: path.read_bytes() for path in (ROOT / "models").glob("*.nicm")}
    assert packs == {path.name: path.read_bytes() for path in SHIPPED.values()}


def test_shipping_refuses_a_name_that_is_taken():
    ship = runpy.run_path(str(ROOT / "scripts/ship.py"))["ship"]
    weights = ROOT / "train/nictrain/weights/asymllic-nano.safetensors"
    with pytest.raises(SystemExit, match="asymllic-micro is shipped"):
        ship(weights, "asymllic-micro")


def test_the_tracked_files_are_under_32_mb_and_hold_no_shipped_onnx():
    listed = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, capture_output=True, text=True)
    if listed.returncode:
        pytest.skip("this is no checkout")
    names = [name for name in listed.stdout.split("\0") if (ROOT / name).is_file()]
    assert sum((ROOT / name).stat().st_size for name in names) < 32e6
    assert all(name.startswith("tests/data/") for name in names if name.endswith(".onnx"))
