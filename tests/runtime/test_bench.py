import json
import os
import re
import shutil
import subprocess

import pytest
from PIL import Image

from nicrun._cli.main import main
from nicrun._reports import latency
from support.pictures import photo

NAME = "<img src=x>&.png"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    Image.fromarray(photo()).save(folder / NAME)
    flags = ["--size", "200x70", "--runs", "20", "--target-ms", "1e6", "--backend", "cpu"]
    assert main(["bench", str(folder / NAME), "-o", str(folder), *flags]) == 0
    return folder


def test_the_report_is_complete_and_its_timeline_adds_up(folder):
    report = json.loads((folder / "report.json").read_text())
    assert (report["width"], report["height"], report["backend"]["name"]) == (200, 70, "cpu")
    assert [peer["name"] for peer in report["peers"]] == ["JPEG", "WebP", "AVIF"]
    assert report["verdict"]["decoder"] == "best"
    for row in report["decoders"]:
        assert 0 < row["p50_ms"] <= row["p95_ms"]
        assert row["p99_ms"] is None
        assert row["timeline"]["total_ms"] == row["p50_ms"]
        assert min(row["cold_start_ms"], row["peak_memory_mb"], row["encode_ms"]) > 0
        parts = row["timeline"]["parts_ms"]
        assert sum(parts.values()) == pytest.approx(row["timeline"]["total_ms"])
        assert min(ms for part, ms in parts.items() if part != "copy") > 0


def test_the_verdict_is_on_the_best_decoder_in_time():
    rows = [{"name": "best", "p95_ms": 50}, {"name": "fast", "p95_ms": 20}]
    verdicts = [latency.verdict(rows, target) for target in (50, 30, 10)]
    assert [(v["decoder"], v["met"]) for v in verdicts] == [
        ("best", True),
        ("fast", True),
        ("fast", False),
    ]


def test_a_verdict_says_only_what_is_so():
    text = latency.verdict([{"name": "best", "p95_ms": 10.004}], 10)["text"]
    assert text == "FAIL: the decoder best has a p95 of 10.004 ms, over the target of 10 ms"


def test_a_few_runs_give_no_p95_and_no_verdict(nicrun_cli):
    assert [latency.percentile(range(1, n + 1), 95) for n in (1, 19, 20)] == [None, None, 19]
    status, _, err = nicrun_cli("bench", "--runs", 1, "--target-ms", 10)
    assert (status, "--runs 20" in err) == (2, True)


def test_a_missed_target_exits_1_and_random_weights_are_marked(nicrun_cli, exported, tmp_path):
    flags = "--size", "32x32", "--runs", 20, "--target-ms", 1e-6, "-o", tmp_path
    status, out, _ = nicrun_cli("bench", "--bundle", exported("wavefront")[1], *flags)
    assert status == 1
    assert "FAIL" in out
    assert "RANDOM WEIGHTS" in out
    assert "Random weights" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_renders_in_a_browser(folder, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs Chromium")
    page = (folder / "report.html").read_text()
    assert not re.search(r"<script|<link|<img|url\(|https?:", page)
    measure = """const d = this.contentDocument, bar = d.querySelector('.bar');
        document.title = JSON.stringify([d.documentElement.scrollWidth, bar.offsetHeight,
        [...bar.children].reduce((sum, c) => sum + c.getBoundingClientRect().width, 0),
        d.querySelectorAll('tr').length, d.body.innerText.includes('img src=x')])"""
    frame = f'<iframe width={width} src="{(folder / "report.html").as_uri()}" onload="{measure}"></iframe>'
    (tmp_path / "frame.html").write_text(frame)
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
        --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path}/profile"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [(tmp_path / "frame.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    page_width, bar_height, bar_width, rows, shows_name = json.loads(
        re.search("<title>(.*)</title>", dom)[1]
    )
    assert page_width <= width
    assert bar_height > 0 and bar_width > 100
    assert (rows, shows_name) == (6, True)
