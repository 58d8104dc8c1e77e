import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nicrun
from support.pictures import photo


def test_one_codec_serves_many_threads():
    pictures = [photo(20 + 9 * i, 150 - 7 * i) for i in range(12)] * 3
    alone, shared = nicrun.Codec(), nicrun.Codec()
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda p: shared.decode(shared.encode(p)), pictures))
    for picture, result in zip(pictures, together, strict=True):
        assert np.array_equal(result, alone.decode(alone.encode(picture)))


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_codec_can_be_sent_to_workers(method):
    codec = nicrun.Codec(threads=2, decoder="best")
    data = codec.encode(photo())
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert np.array_equal(pool.apply_async(codec.decode, [data]).get(60), codec.decode(data))


def run(script, before=""):
    """Returns all that it printed, errors too."""
    prelude = "import os, sys, threading, numpy as np, nicrun\nfrom nicrun._images.sample import picture\n"
    command = [sys.executable, "-c", before + prelude + script]
    return subprocess.check_output(command, stderr=subprocess.STDOUT, timeout=300, text=True)


BUSY_DAEMON = """
pixels, started = picture(400, 400), threading.Event()
data = nicrun.encode(pixels)
def serve():
    while True:
        {}
        started.set()
threading.Thread(target=serve, daemon=True).start()
started.wait()
"""


@pytest.mark.parametrize("call", ["decode(data)", "encode(pixels)", "Codec()"])
def test_python_exits_quietly_while_a_daemon_thread_works(call):
    assert run(BUSY_DAEMON.format(f"nicrun.{call}")) == ""


def test_an_exit_handler_can_still_wait_for_a_daemon_threads_work():
    before = """
import atexit
@atexit.register
def drain():
    for _ in range(3):
        started.clear()
        print(started.wait(10))
"""
    assert run(BUSY_DAEMON.format("nicrun.decode(data)"), before) == "True\n" * 3


def test_a_forked_child_does_not_wait_for_its_parents_calls():
    script = """
if os.fork():
    print(os.wait()[1])
"""
    assert run(BUSY_DAEMON.format("nicrun.decode(data)") + script).endswith("0\n")


def test_a_warm_codec_works_after_a_fork_and_the_child_exits():
    script = """
codec = nicrun.Codec(threads=2)
data = codec.encode(picture(200, 200))
before = codec.decode(data)
if os.fork() == 0:
    sys.exit(0 if np.array_equal(codec.decode(data), before) else 1)
print(os.wait()[1], np.array_equal(codec.decode(data), before))
"""
    assert run(script) == "0 True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_is_flat_over_5000_decodes_of_mixed_sizes():
    script = """
codec, random = nicrun.Codec(threads=1), np.random.default_rng(0)
files = [codec.encode(picture(*random.integers(2, 80, 2))) for _ in range(60)]
for count in (500, 4500):
    for index in random.integers(60, size=count):
        codec.decode(files[index])
    print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE"))
"""
    warm, later = map(int, run(script).split())
    assert later - warm < 2e6


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("threads", [1, 2])
def test_memory_is_given_back_after_a_large_picture(tmp_path, threads):
    (tmp_path / "large").write_bytes(nicrun.encode(photo(2048, 2048)))
    (tmp_path / "small").write_bytes(nicrun.encode(photo()))
    script = f"""
# As in a process that has run for long, the heap has a hole below a block that is in use.
np.empty(30 << 20, "u1")
in_use = [np.empty(20 << 20, "u1") for _ in range(8)][-1]
codec = nicrun.Codec(threads={threads})
for name in ("small", "large", "small"):
    codec.decode(open({str(tmp_path)!r} + "/" + name, "rb").read())
    print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE"))
"""
    before, _, after = map(int, run(script).split())
    assert after - before < 30e6


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_onnx_runtime_gives_memory_back_too():
    script = """
os.environ["NIC_GRAPHS"] = "onnx"
codec, small = nicrun.Codec(threads=1), picture(64, 64)
for pixels in (small, np.tile(small, (32, 32, 1)), small):
    codec.decode(codec.encode(pixels, lossless=False))
    print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE"))
"""
    before, peak, after = map(int, run(script).split())
    assert after - before < 0.7 * (peak - before)


@pytest.mark.parametrize("graphs", ["", "onnx"])
def test_no_child_hangs_when_it_is_forked_while_threads_encode(graphs, monkeypatch):
    monkeypatch.setenv("NIC_GRAPHS", graphs)
    script = """
import signal, time
pixels, done = picture(64, 64), threading.Event()
def serve():
    while not done.is_set():
        nicrun.Codec(threads=2).encode(pixels, lossless=False)
threads = [threading.Thread(target=serve) for _ in range(8)]
for thread in threads:
    thread.start()
for _ in range(8):
    time.sleep(0.02)
    if os.fork() == 0:
        signal.alarm(100)
        os._exit(nicrun.decode(nicrun.encode(pixels, lossless=False)).shape != pixels.shape)
done.set()
print([os.wait()[1] for _ in range(8)])
"""
    assert run(script, "import warnings; warnings.simplefilter('ignore')\n") == f"{[0] * 8}\n"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_is_given_back_after_a_burst_of_threads():
    script = """
from concurrent.futures import ThreadPoolExecutor
codec, pixels = nicrun.Codec(threads=1), picture(512, 768)
for threads in 1, 16:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: codec.decode(codec.encode(pixels)).shape, range(threads)))
    print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE"))
"""
    alone, after = map(int, run(script).split())
    assert after - alone < 80e6
