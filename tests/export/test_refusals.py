import re
import sys
from pathlib import Path

import pytest

from nictrain._cli import main as nictrain_main
from nictrain._weights import own

MAKERS = """
import torch
from support.models import Plain

def fresh():
    return Plain()

def loaded(without=""):
    model = Plain()
    weights = {name: torch.tensor(x) for name, x in SAVED.items() if name != without}
    model.load_state_dict(weights, strict=False)
    return model

def broken():
    model = loaded()
    model.synthesise = lambda *_: 1 / 0
    return model

SAVED = {name: x.numpy() for name, x in Plain().state_dict().items()}
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("makers.py").write_text(MAKERS)


def test_weights_that_were_never_loaded_are_refused_unless_marked(nicexport_cli):
    assert "never loaded" in nicexport_cli("--model", "makers:fresh").err
    assert (
        "1 of the weights of makers:loaded, such as g_s.bias"
        in nicexport_cli("--model", "makers:loaded", "--set", "without=g_s.bias").err
    )
    assert (
        "RANDOM WEIGHTS"
        in nicexport_cli("--model", "makers:fresh", "--random-weights", "-o", "a").out
    )
    assert nicexport_cli("--model", "makers:loaded", "-o", "b").status == 0


def test_a_refusal_names_the_line_and_its_trace_goes_to_a_file(nicexport_cli):
    *_, cause, where = nicexport_cli(
        "--model", "makers.py:broken", "--random-weights"
    ).err.splitlines()
    assert re.search(r"ZeroDivisionError at makers.py:\d+", cause)
    assert "Traceback" in Path(where.removeprefix("The whole trace is in ")).read_text()


def test_a_file_is_imported_within_its_package_though_that_has_no_init():
    Path("repo/src/nets").mkdir(parents=True)
    Path("repo/src/width.py").write_text("WIDTH = 7")
    Path("repo/src/nets/base.py").write_text("from src.width import WIDTH")
    Path("repo/src/nets/net.py").write_text("from .base import WIDTH\ndef make(): return WIDTH")
    assert own._factory("repo/src/nets/net.py:make")() == 7


def test_no_command_drops_a_repeated_option(nicrun_cli, nicexport_cli, capsys):
    assert "given twice" in nicrun_cli("encode", "a.png", "-q", 1, "--quality", 2).err
    assert "given twice" in nicexport_cli("--model", "a", "--model", "b").err
    with pytest.raises(SystemExit):
        nictrain_main(["asymllic", "-o", "a", "--data", "b", "--data", "c"])
    assert "given twice" in capsys.readouterr().err
