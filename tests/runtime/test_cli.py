import io
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import nicrun
from nicrun._codec import calibration
from nicrun._format.bundle import DEFAULT, SHIPPED, Bundle
from nicrun._images import plain_png, writing
from support.backends import epsilons_in
from support.files import edited_bundle
from support.pictures import gap, photo

NICRUN = [sys.executable, "-m", "nicrun"]


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo()).save("a.png")


def put(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(photo(20, 30)).save(name)


def tree(folder):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


def test_a_file_is_recognised_by_content_and_described(nicrun_cli):
    assert nicrun_cli("encode", "a.png", "-o", "file.bin", "--quality", 70).status == 0
    assert nicrun_cli("decode", "file.bin").status == 0
    assert (
        gap(np.asarray(Image.open("file.png")), nicrun.decode(Path("file.bin").read_bytes())) == 0
    )
    facts = json.loads(nicrun_cli("info", "file.bin", "--json").out)
    assert (facts["width"], facts["height"], facts["quality"]) == (128, 96, 70)
    assert facts["model_id"] in nicrun_cli("info").out


def test_info_gives_the_guards_whole_range(nicrun_cli):
    guarded = SHIPPED["asymllic-micro"]
    flags = "--quality", 100, "--no-lossless", "--bundle", guarded
    assert nicrun_cli("encode", "a.png", *flags).status == 0
    used = epsilons_in(Bundle(guarded), Path("a.nic").read_bytes()).values()
    for path in "a.nic", guarded:
        facts = json.loads(nicrun_cli("info", path, "--json").out)
        assert facts["epsilon"] <= min(used) < max(used) == facts["largest_epsilon"]


def test_a_folder_keeps_its_tree_and_a_bad_file_stops_nothing(nicrun_cli):
    put("in/x.png", "in/x.jpg", "in/deep/y.png", "in/.hidden/z.png")
    Path("in/bad.png").write_text("no")
    Path("in/notes.txt").write_text("no")
    status, _, err = nicrun_cli("encode", "in", "-o", "out")
    assert status == 1
    assert "bad.png: this is not an image" in err
    assert "encoded 3 of 4 files" in err
    assert tree("out") == ["deep/y.nic", "x.jpg.nic", "x.png.nic"]
    assert nicrun_cli("decode", "out", "-o", "back").status == 0
    assert tree("back") == ["deep/y.png", "x.jpg.png", "x.png.png"]


def test_nothing_is_replaced_unasked(nicrun_cli):
    original = Path("a.png").read_bytes()
    nicrun_cli("encode", "a.png")
    status, _, err = nicrun_cli("decode", "a.nic")
    assert (status, err) == (1, "nicrun: a.nic: a.png exists; add --force to replace it\n")
    assert "also an input" in nicrun_cli("encode", "a.png", "-fo", "a.png").err
    assert Path("a.png").read_bytes() == original
    assert nicrun_cli("decode", "a.nic", "--force").status == 0
    assert Path("a.png").read_bytes() != original


def test_two_inputs_never_share_an_output(nicrun_cli):
    put("one/x.png", "two/x.png")
    status, _, err = nicrun_cli("encode", "one/x.png", "two/x.png", "-fo", "flat")
    assert status == 1
    assert "is the output of one/x.png too" in err
    assert nicrun_cli("encode", "one", "two", "-o", "both").status == 0
    assert tree("both") == ["one/x.nic", "two/x.nic"]


def test_pipes_work():
    data = subprocess.check_output([*NICRUN, "encode", "-"], input=Path("a.png").read_bytes())
    png = subprocess.check_output([*NICRUN, "decode", "-", "-o", "-"], input=data)
    assert gap(np.asarray(Image.open(io.BytesIO(png))), nicrun.decode(data)) == 0


def test_the_extension_picks_the_format(nicrun_cli):
    Path("t.nic").write_bytes(nicrun.encode(np.dstack([photo(), photo()[..., 0]])))
    for name, kind in (("o.webp", "WEBP"), ("o.TIF", "TIFF"), ("o", "PNG")):
        assert nicrun_cli("decode", "t.nic", "-o", name).status == 0
        assert Image.open(name).format == kind
    assert "transparency" in nicrun_cli("decode", "t.nic", "-o", "o.jpg").err
    assert "cannot write .xyz" in nicrun_cli("decode", "t.nic", "-o", "o.xyz").err
    assert not Path("o.jpg").exists()


def test_a_full_disk_harms_nothing():
    Path("a.nic").write_bytes(nicrun.encode(photo()))
    original = Path("a.png").read_bytes()
    done = subprocess.run(
        [*NICRUN, "decode", "a.nic", "--force"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (done.returncode, done.stderr) == (
        1,
        "nicrun: a.nic: cannot write a.png: File too large\n",
    )
    assert (Path("a.png").read_bytes(), tree(".")) == (original, ["a.nic", "a.png"])


def test_ctrl_c_harms_nothing(nicrun_cli, monkeypatch):
    def interrupted(file, *_):
        file.write(b"half")
        raise KeyboardInterrupt

    nicrun_cli("encode", "a.png")
    original = Path("a.png").read_bytes()
    for writer in (plain_png, writing):
        monkeypatch.setattr(writer, "write", interrupted)
    assert nicrun_cli("decode", "a.nic", "--force").status == 130
    assert (Path("a.png").read_bytes(), tree(".")) == (original, ["a.nic", "a.png"])


def test_a_strange_name_stays_on_one_line(nicrun_cli):
    _, _, err = nicrun_cli("decode", "a\nb\x1b[2J")
    assert err == "nicrun: a\\nb\\x1b[2J: No such file or directory\n"


@pytest.mark.parametrize(
    "call",
    ["", "encode", "encode a.png -q 101", "encode a.png -q nan", "encode a.png -q 5 --bpp 1",
     "encode a.png - -o x", "encode a.png b.png -o -", "bench --size 5", "eval . --psnr-range 9 8"],
)  # fmt: skip
def test_a_wrong_call_exits_2_with_one_line(nicrun_cli, call):
    status, _, err = nicrun_cli(*call.split())
    assert (status, err.count("\n")) == (2, 1)


@pytest.mark.parametrize("command", ["", "encode", "decode", "info", "eval", "bench", "verify"])
def test_every_command_has_a_version_and_examples(nicrun_cli, command):
    assert nicrun_cli(*command.split(), "--version").out == f"nicrun {nicrun.__version__}\n"
    assert "examples:\n  nicrun " in nicrun_cli(*command.split(), "--help").out


def test_a_latency_target_picks_the_best_decoder_that_meets_it(nicrun_cli, monkeypatch):
    class Clock:
        now, rehearsals = 0.0, 0

        def perf_counter(self):
            return self.now

    def rehearse(decoding):
        clock.now += {"best": 0.050, "fast": 0.020}[decoding.decoder.name]
        clock.rehearsals += 1

    clock = Clock()
    monkeypatch.setattr(calibration, "time", clock)
    monkeypatch.setattr("nicrun._codec.decoding.Decoding.rehearse", rehearse)
    nicrun_cli("encode", "a.png", "-o", "t.nic")
    assert nicrun_cli("decode", "t.nic", "-f", "--target-ms", 60).err.endswith("decoder best\n")
    calibrated = clock.rehearsals
    assert nicrun_cli("decode", "t.nic", "-f", "--target-ms", 30).err.endswith("decoder fast\n")
    status, _, err = nicrun_cli("decode", "t.nic", "-f", "--target-ms", 5)
    assert status == 0
    assert "no decoder meets 5 ms at 128x96 on this device; using the fastest, fast" in err
    assert clock.rehearsals == calibrated


@pytest.mark.parametrize("size", [(40, 40), (40, 1100)])
def test_a_real_calibration_ends_in_a_decoders_own_pixels(size):
    data = nicrun.encode(photo(*size))
    assert gap(nicrun.decode(data, target_ms=1e9), nicrun.Codec(decoder="best").decode(data)) == 0


def test_a_name_outside_the_locale_is_printed_escaped(tmp_path):
    folder = edited_bundle(DEFAULT, tmp_path / "b", name="Ballé")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"Ball\\xe9" in subprocess.check_output([*NICRUN, "info", folder], env=environment)
