import argparse
import re
import zipfile

import pytest
import safetensors.torch
import torch

from nictrain._errors import NicTrainError
from nictrain._weights import checkpoint
from support import models


@pytest.fixture(scope="module")
def tcm():
    """A model, and its tensors under the authors' names."""
    model, tensors = models.tiny("tcm"), {}
    for key, tensor in model.state_dict().items():
        key = re.sub(r"^h_s\.(\w+)", r"h_\1_s", key.replace("g_s.best.", "g_s."))
        tensors[re.sub(r"^(atten_\w+\.\d+)", r"\1.0", key.removeprefix("context."))] = tensor
    return model, tensors


def old_names(tensors):
    singular = {"matrices": "matrix", "biases": "bias", "factors": "factor"}
    pattern = r"(matrices|biases|factors)\.(\d)"
    return {re.sub(pattern, lambda m: f"_{singular[m[1]]}{m[2]}", k): t for k, t in tensors.items()}


FORMS = {
    "bare": lambda t: t,
    "training": lambda t: {"epoch": 3, "state_dict": t, "args": argparse.Namespace(lr=1)},
    "under model": lambda t: {"model": t, "optimizer": {"state": {}}},
    "wrapped": lambda t: {f"module._orig_mod.{key}": value for key, value in t.items()},
    "old names": old_names,
    "filled tables": lambda t: t | {"gaussian_conditional._quantized_cdf": torch.ones(64, 9).int()},
    "empty tables": lambda t: t | {"entropy_bottleneck._offset": torch.zeros(0).int()},
    "half": lambda t: {key: value.half() for key, value in t.items()},
}


def assert_same(path, model, tolerance=0.0):
    loaded = checkpoint.load(path, "tcm")
    assert loaded.settings == model.settings
    torch.testing.assert_close(
        loaded.state_dict(), model.state_dict(), rtol=tolerance, atol=tolerance
    )


@pytest.mark.parametrize("form", FORMS)
def test_checkpoints_load_as_people_have_them(tcm, tmp_path, form):
    torch.save(FORMS[form](tcm[1]), tmp_path / "a.pth.tar")
    assert_same(tmp_path / "a.pth.tar", tcm[0], 1e-3 * (form == "half"))


def test_safetensors_the_legacy_format_and_our_own_load(tcm, tmp_path):
    safetensors.torch.save_file(tcm[1], tmp_path / "theirs")
    torch.save(tcm[1], tmp_path / "legacy", _use_new_zipfile_serialization=False)
    checkpoint.save(tcm[0], tmp_path / "model.safetensors")
    for path in (tmp_path / "theirs", tmp_path / "legacy", tmp_path):
        assert_same(path, tcm[0])


def test_a_checkpoint_saved_on_a_gpu_loads(tcm, tmp_path):
    torch.save(tcm[1], tmp_path / "cpu.pt")
    with (
        zipfile.ZipFile(tmp_path / "cpu.pt") as old,
        zipfile.ZipFile(tmp_path / "gpu.pt", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"X\3\0\0\0cpu", b"X\6\0\0\0cuda:0"))
    assert b"cuda:0" in (tmp_path / "gpu.pt").read_bytes()
    assert_same(tmp_path / "gpu.pt", tcm[0])


def test_pickled_code_is_refused_and_never_run(tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch.save({"state_dict": Payload()}, tmp_path / "a.pt")
    with pytest.raises(NicTrainError, match="could run code"):
        checkpoint.load(tmp_path / "a.pt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: models.tiny("qarv").state_dict(), "looks like a qarv checkpoint, not tcm"),
        (lambda t: {"fc.weight": torch.ones(1)}, "not a checkpoint of any built-in model"),
        (lambda t: {k: v for k, v in t.items() if k != "g_a.9.bias"}, "lacks g_a.9.bias"),
        (lambda t: t | {"g_a.9.bias": torch.ones(3)}, r"has g_a.9.bias \[3\]"),
        (lambda t: t | {"g_a.9.bias": t["g_a.9.bias"] / 0}, "NaN or infinite"),
        (lambda t: [1, 2], "holds no weights"),
    ],
)
def test_a_wrong_checkpoint_gets_a_short_message(tcm, tmp_path, change, message):
    torch.save(change(tcm[1]), tmp_path / "a.pt")
    with pytest.raises(NicTrainError, match=message):
        checkpoint.load(tmp_path / "a.pt", "tcm")


def test_a_damaged_or_newer_file_is_refused(tcm, tmp_path):
    checkpoint.save(tcm[0], tmp_path / "a", format=2)
    with pytest.raises(NicTrainError, match="upgrade"):
        checkpoint.load(tmp_path / "a")
    for content in (b"", b"text", (tmp_path / "a").read_bytes()[:-9]):
        (tmp_path / "b").write_bytes(content)
        with pytest.raises(NicTrainError, match="damaged"):
            checkpoint.load(tmp_path / "b")
