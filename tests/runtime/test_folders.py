import json
import os
import signal
import subprocess
import sys

from distributed import Client, LocalCluster
from PIL import Image

import nicrun
from nicrun._reports import anchors
from support.pictures import ROOT, photo


def test_pictures_are_found_by_content_and_the_rest_is_counted(nicrun_cli, tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("one.jpg_large", "two", "three.png", "Three.PNG", ".hidden.png"):
        Image.fromarray(photo(16, 16)).save(
            tmp_path / "in" / name, "JPEG" if "jpg" in name else "PNG"
        )
    (tmp_path / "in/notes").write_text("BMX bikes, P1 and other words")
    result = nicrun_cli("encode", tmp_path / "in", "-o", tmp_path / "out")
    assert result.status == 0 and "4 of 4 files" in result.err and "2 passed over" in result.err
    assert len({path.name.lower() for path in (tmp_path / "out").iterdir()}) == 4

    (tmp_path / "out/two.nic").unlink()
    (tmp_path / "out/one.nic").write_bytes(other := nicrun.encode(tmp_path / "in/two", 10))
    result = nicrun_cli("encode", tmp_path / "in", "-o", tmp_path / "out", "--skip-existing")
    assert result.status == 0 and "1 of 4 files" in result.err and "3 done before" in result.err
    assert (tmp_path / "out/one.nic").read_bytes() == other
    assert (tmp_path / "out/two.nic").is_file()


def test_a_terminal_gets_a_progress_bar(nicrun_cli, tmp_path, monkeypatch):
    for name in "ab":
        Image.fromarray(photo(16, 16)).save(tmp_path / f"{name}.png")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert "] 1/2, " in nicrun_cli("encode", tmp_path).err


def test_an_anchors_source_may_hold_any_white_space(tmp_path):
    curve = {"bpp": [0.1, 0.5], "psnr": [28, 33], "source": "a\tpaper,\xa0page 3"}
    (tmp_path / "a.json").write_text(json.dumps({"theirs": curve}))
    assert anchors.read([tmp_path / "a.json"])["theirs"].psnr.source.split() == [
        "a",
        "paper,",
        "page",
        "3",
    ]


def test_a_cluster_finishes_a_folder_though_it_loses_a_worker(codec, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from dask_folder import convert_folder

    (tmp_path / "in/deep").mkdir(parents=True)
    for index in range(24):
        Image.fromarray(photo(200 + index, 200)).save(tmp_path / f"in/deep/{index}.bmp")
    (tmp_path / "in/notes.txt").write_text("no picture")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def lose_one():
            if victims:
                assert len(list((tmp_path / "out").rglob("*.nic"))) < 20
                os.kill(victims.pop(), signal.SIGKILL)

        first = convert_folder(client, tmp_path / "in", tmp_path / "out", 50, lose_one)
        (tmp_path / "out/deep/3.bmp.nic").unlink()
        second = convert_folder(client, tmp_path / "in", tmp_path / "out", 50)
    assert not victims and first == {"encoded": 24, "passed over": 1}
    assert second == {"encoded": 1, "done before": 23, "passed over": 1}
    for index in range(24):
        assert (
            len(codec.decode((tmp_path / f"out/deep/{index}.bmp.nic").read_bytes())) == 200 + index
        )


def test_the_example_runs_against_a_scheduler_and_a_worker(codec, tmp_path):
    (tmp_path / "in").mkdir()
    Image.fromarray(photo()).save(tmp_path / "in/a.png")
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster:
        example = (
            sys.executable,
            ROOT / "examples/dask_folder.py",
            tmp_path / "in",
            tmp_path / "out",
        )
        subprocess.run(
            [*example, "--scheduler", cluster.scheduler_address], check=True, timeout=120
        )
    assert codec.decode(tmp_path / "out/a.png.nic").shape == (96, 128, 3)
