"""The commands of docs/export.md, from checkpoints to a curve, and those that they hint at."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest
from PIL import Image

import nicrun
from nicrun._format import family
from nictrain._cli import main as nictrain_main
from support import training
from support.pictures import ROOT, photo

from . import research

QUICK = {"--minutes 30": "--steps 12 --batch 2 --crop 64 --lr 3e-3", "bench ": "bench --runs 1 "}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    Path("my_codec.py").write_text(Path(research.__file__).read_text() + "\nMyCodec = Hyperprior\n")
    for name in "photos", "kodak":
        Path(name).mkdir()
    training.make_data(Path("photos"))
    for path in "photo.png", "kodak/a.png":
        Image.fromarray(photo(64, 96)).save(path)


@pytest.fixture
def run(nicrun_cli, nicexport_cli, capsys):
    def call(line):
        command, *arguments = shlex.split(line, comments=True)
        if command == "nictrain":
            assert nictrain_main(arguments) == 0
            return "".join(capsys.readouterr())
        result = {"nicrun": nicrun_cli, "nicexport": nicexport_cli}[command](*arguments)
        assert result.status == 0, (line, result.err)
        return result.out

    return call


def test_the_day(run):
    section = (ROOT / "docs/export.md").read_text().split("## From checkpoints to a curve")[1]
    lines = re.findall(r"^    (nic.*)", section.split("\n## ")[0], re.M)
    assert len(lines) >= 8
    for slow, quick in QUICK.items():
        lines = [line.replace(slow, quick) for line in lines]
    printed = [run(line) for line in lines]
    hint = re.search("Export it with: (.*)", printed[0])[1]
    assert "Wrote runs/low-bundle" in run(hint)

    report = json.loads(Path("today/eval.json").read_text())
    sizes = [len(nicrun.Codec("family").encode("photo.png", q)) for q in family.qualities(3)]
    assert report["curves"]["Hyperprior"]["bpp"] == [8 * size / (64 * 96) for size in sizes]
    assert {"asymllic-nano fast", "Hyperprior (anchor)"} <= report["bd_rate"]["Hyperprior"].keys()
