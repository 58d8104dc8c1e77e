"""Converting a whole library: its files' names, rights and times, and what goes wrong on the way."""

import array
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nicrun import _kernels
from nicrun._cli import convert
from support import patterns
from support.images import saved
from support.pictures import gap, noise, photo

NICRUN = [sys.executable, "-m", "nicrun"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Image.fromarray(photo()).save("in/a.png")


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_an_output_takes_its_inputs_permissions_and_time(nicrun_cli):
    Path("in/a.png").chmod(0o640)
    os.utime("in/a.png", (5, 1e9))
    nicrun_cli("encode", "in", "-o", "out")
    nicrun_cli("decode", "out", "--format", "webp")
    for path in map(Path, ("out/a.nic", "out/a.webp")):
        assert (path.stat().st_mode & 0o777, path.stat().st_mtime) == (0o640, 1e9)


def test_a_picture_is_not_done_because_another_has_its_name(nicrun_cli, codec):
    nicrun_cli("encode", "in", "-o", "out")
    nicrun_cli("decode", "out", "-o", "back")
    Image.fromarray(photo()[::-1]).save("in/a.jpg")
    os.utime("in/a.jpg", ns=(0, Path("in/a.png").stat().st_mtime_ns))
    Path("in/a.png").unlink()
    for said in "encoded 1 of", "1 done before":
        result = nicrun_cli("encode", "in", "-o", "out", "--skip-existing")
        assert result.status == 0 and said in result.err.replace("out/a.jpg.nic:", "encoded 1 of")
    assert np.abs(codec.decode("out/a.jpg.nic") - photo()[::-1].astype(int)).mean() < 5
    Path("out/a.jpg.nic").replace("out/a.nic")
    assert nicrun_cli("decode", "out", "-o", "back", "--skip-existing").status == 0
    assert names_in("back") == ["a.nic.png", "a.png"]


def test_two_pages_of_text_are_told_apart_and_the_lowest_quality_is_still_done(nicrun_cli):
    Image.fromarray(patterns.page(900, 1200)).save("in/b.png")
    nicrun_cli("encode", "in", "-o", "out", "--quality", 0, "--no-lossless")
    assert "2 done before" in nicrun_cli("encode", "in", "-o", "out", "--skip-existing").err
    Image.fromarray(np.roll(patterns.page(900, 1200), 45, 1)).save("in/b.png")
    assert "1 done before" in nicrun_cli("encode", "in", "-o", "out", "--skip-existing").err


def test_one_bad_entry_stops_nothing(nicrun_cli, monkeypatch):
    Path("in/lost+found").mkdir()
    Path("in", "n" * 255).write_bytes(Path("in/a.png").read_bytes())
    Image.fromarray(photo()).save("in/z.png")
    scan = os.scandir

    def refusing(path):
        if "lost" in str(path):
            raise PermissionError(13, "Permission denied", path)
        return scan(path)

    monkeypatch.setattr(os, "scandir", refusing)
    status, _, err = nicrun_cli("encode", "in", "-o", "out", "--skip-existing")
    assert (status, names_in("out")) == (1, ["a.nic", "z.nic"])
    assert "in/lost+found: Permission denied" in err and "too long" in err and "2 failed" in err


def test_a_file_that_another_job_writes_meanwhile_is_done(nicrun_cli, codec, monkeypatch):
    writing = convert._writing

    def overtaken(job, args):
        job.target.write_bytes(codec.encode(job.source))
        return writing(job, args)

    monkeypatch.setattr(convert, "_writing", overtaken)
    status, _, err = nicrun_cli("encode", "in", "--skip-existing")
    assert (status, names_in("in")) == (0, ["a.nic", "a.png"]) and "1 done before" in err


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_job_that_is_ended_leaves_no_draft_for_good(nicrun_cli, number):
    script = f"""import os, sys, nicrun._cli.main as cli
os.fsync = lambda file: os.kill(os.getpid(), {number})
sys.exit(cli.main(["encode", "in", "-o", "out"]))"""
    assert subprocess.run([sys.executable, "-c", script]).returncode in (128 + number, -number)
    assert len(names_in("out")) == (number == signal.SIGKILL)
    for draft in Path("out").iterdir():
        os.utime(draft, (0, 0))
    nicrun_cli("encode", "in", "-o", "out")
    assert names_in("out") == ["a.nic"]


def test_a_full_standard_output_is_not_the_inputs_fault():
    with Path("/dev/full").open("wb") as full:
        result = subprocess.run(
            [*NICRUN, "encode", "in/a.png", "-o", "-"], stdout=full, stderr=subprocess.PIPE
        )
    assert result.returncode == 1
    assert result.stderr == b"nicrun: cannot write to standard output: No space left on device\n"


def test_the_summary_has_the_bytes_and_names_what_grew_or_was_passed_over(nicrun_cli):
    Image.fromarray(noise()).save("in/rough.jpg", quality=5)
    Path("in/notes.txt").write_text("words")
    err = nicrun_cli("encode", "in", "-o", "out").err
    read, written = (
        sum(p.stat().st_size for p in Path(x).glob("*.[pjn][npi][gc]")) for x in ("in", "out")
    )
    assert f"{read:,} bytes to {written:,}; 1 grew" in err
    assert "in/rough.jpg: note: it grew" in err and "passed over in/notes.txt" in err


def test_alpha_is_lossy_on_request(codec):
    alpha = photo()[::-1, :, 0].copy()
    alpha[:9], alpha[-9:] = 0, 255
    pixels = np.dstack([photo(), alpha])
    exact, lossy = (codec.encode(pixels, alpha_quality=quality) for quality in (100, 50))
    back = codec.decode(lossy)[..., 3]
    assert len(lossy) < 0.6 * len(exact) and gap(back, alpha) <= 8
    assert not back[:9].any() and back[-9:].min() == 255


def test_python_takes_paths_bytes_files_and_whatever_is_an_array(codec):
    class Tensor:
        def __array__(self, dtype=None, copy=None):
            return photo()

    content = saved(Image.fromarray(photo())).read()
    Path("a.nic").write_bytes(data := codec.encode(photo()))
    for source in Path("in/a.png"), content, io.BytesIO(content), Tensor():
        assert codec.encode(source) == data
    for source in "a.nic", Path("a.nic"), io.BytesIO(data), memoryview(array.array("B", data)):
        assert gap(codec.decode(source), codec.decode(data)) == 0


@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores on Linux"
)
@pytest.mark.parametrize(
    ("limits", "is_one"),
    [
        ({"cpu.max": "max 100000"}, False),
        ({"cpu.max": "150000 100000"}, False),
        ({"cpu.max": "50000 100000"}, True),
        ({"pod/cpu.max": "100000 100000", "pod/job/cpu.max": "max 100000"}, True),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, True),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, False),
    ],
)
def test_threads_follow_a_containers_quota(tmp_path, limits, is_one):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (texts | {"proc/self/cgroup": "0::/pod/job"}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert (_kernels.usable_cores(str(tmp_path)) == 1) == is_one
