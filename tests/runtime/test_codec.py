import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import nicrun
from nicrun import NicError
from nicrun._errors import Notice
from nicrun._reports.metrics import psnr
from support import files, models
from support.pictures import gap, noise, photo


@pytest.mark.parametrize("size", [(1, 1), (1, 70), (70, 1), (31, 33), (65, 129)])
def test_any_size_comes_back(size):
    pixels = photo(*size)
    back = nicrun.decode(nicrun.encode(pixels, quality=90, lossless=False))
    assert (back.shape, back.dtype) == (pixels.shape, np.uint8)
    assert psnr(pixels, back) > 33


def test_a_path_an_image_and_any_array_give_the_same_file(codec, tmp_path):
    pixels = photo()
    Image.fromarray(pixels).save(tmp_path / "a.png")
    backwards = np.ascontiguousarray(pixels[::-1, :, ::-1])[::-1, :, ::-1]
    sources = tmp_path / "a.png", str(tmp_path / "a.png"), Image.fromarray(pixels)
    for source in (*sources, np.asfortranarray(pixels), backwards):
        assert codec.encode(source) == codec.encode(pixels)


def test_size_and_psnr_rise_with_quality_for_both_decoders(codec):
    pixels = photo(256, 256)
    made = [codec.encode(pixels, quality) for quality in range(0, 101, 10)]
    assert np.all(np.diff([len(data) for data in made]) > 0)
    scores = {
        name: [psnr(pixels, decoder.decode(data)) for data in made]
        for name, decoder in (
            ("fast", nicrun.Codec(decoder="fast")),
            ("best", nicrun.Codec(decoder="best")),
        )
    }
    assert np.all(np.diff(list(scores.values())) > 0)
    assert np.mean(scores["best"]) > np.mean(scores["fast"])


@pytest.mark.parametrize("quality", [0, 50, 100])
def test_a_whole_file_is_within_one_percent_and_64_bytes_of_the_ideal(codec, quality):
    pixels = photo(512, 512)
    ideal, _ = models.in_pytorch(models.small("default"), pixels, quality)
    assert 0.98 * ideal < len(codec.encode(pixels, quality)) <= 1.01 * ideal + 64


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (255, 0, 0), (90, 140, 200)])
def test_flat_colour_stays_flat_and_small(codec, colour):
    pixels = np.full((256, 256, 3), colour, np.uint8)
    data = codec.encode(pixels, lossless=False)
    back = codec.decode(data)
    assert len(data) < pixels.nbytes / 200
    assert psnr(pixels, back) > 40
    assert back[32:-32, 32:-32].std(axis=(0, 1)).max() < 1


@pytest.mark.parametrize("quality", [0, 100])
def test_noise_and_line_art_do_not_blow_up(codec, quality):
    stripes = np.zeros((96, 128, 3), np.uint8)
    stripes[::5], stripes[:, ::7] = 255, 255
    for pixels in (noise(), stripes):
        data = codec.encode(pixels, quality, lossless=False)
        flat = np.full_like(pixels, pixels.mean())
        assert len(data) < pixels.nbytes * (1 if quality else 0.25)
        assert psnr(pixels, codec.decode(data)) > psnr(pixels, flat) + quality / 10


@pytest.mark.parametrize("limit", [2500, 4000, 9000])
def test_a_size_target_is_met_from_below_in_a_few_passes(codec, limit):
    from nicrun._codec import encoding
    from nicrun._images.picture import Picture
    from support.backends import Stepwise

    graphs, backend = [], Stepwise(codec._model.bundle)
    evaluate = backend.evaluate
    backend.evaluate = lambda graph, inputs: graphs.append(graph) or evaluate(graph, inputs)
    assert (
        0.97 * limit <= len(encoding.encode(backend, Picture(photo(256, 256)), 0, limit)) <= limit
    )
    assert 1 <= graphs.count("analysis") <= 5
    assert 0.97 * limit <= len(codec.encode(photo(256, 256), bpp=limit / 8192)) <= limit


def test_a_target_out_of_range_is_explained(codec):
    smallest = codec.encode(photo(), 0)
    with pytest.raises(NicError, match=f"smallest possible size .* {len(smallest)} bytes"):
        codec.encode(photo(), max_bytes=len(smallest) // 2)
    assert len(codec.encode(photo(), max_bytes=len(smallest))) <= len(smallest)
    with pytest.warns(Notice, match="quality 100 takes only"):
        assert codec.encode(photo(), bpp=20, lossless=False) == codec.encode(photo(), 100)


def test_a_fixed_rate_bundle_says_so(exported):
    codec = nicrun.Codec(exported("wavefront")[1])
    for rate in ({"quality": 50}, {"bpp": 1}, {"max_bytes": 999}):
        with pytest.raises(NicError, match="only one rate"):
            codec.encode(photo(), **rate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.encode(photo().astype(int)), "or floats, not int64"),
        (lambda c: c.encode(photo().transpose(2, 0, 1)), r"shape \(H, W\)"),
        (lambda c: c.encode(photo()[:0]), "no pixels"),
        (lambda c: c.encode([[1]]), "not list"),
        (lambda c: c.encode("missing.png"), "No such file"),
        (lambda c: c.encode(photo(), 101), "from 0 to 100"),
        (lambda c: c.encode(photo(), float("nan")), "from 0 to 100"),
        (lambda c: c.encode(photo(), "50"), "from 0 to 100"),
        (lambda c: c.encode(photo(), 50, bpp=1), "only one of"),
        (lambda c: c.encode(photo(), max_bytes=0), "whole number"),
        (lambda c: c.decode([1]), "file object, not list"),
        (lambda c: c.decode_to_device(c.encode(photo())), "needs a GPU"),
        (lambda c: nicrun.Codec(decoder="slow"), "it has: best, fast"),
        (lambda c: nicrun.Codec(backend="tpu"), "no backend"),
        (lambda c: nicrun.Codec(threads=0), "threads"),
        (lambda c: nicrun.Codec(max_pixels=99).encode(photo()), "--max-pixels"),
    ],
)
def test_a_wrong_call_says_what_is_expected(codec, call, message):
    with pytest.raises(NicError, match=message):
        call(codec)


def test_a_files_bundle_is_found_by_its_id(exported, monkeypatch, codec):
    folder = exported("wavefront")[1]
    other = nicrun.Codec(folder)
    data = other.encode(photo())
    theirs, ours = (files.parts(d).header.model_id for d in (data, codec.encode(photo())))
    with pytest.raises(NicError, match=f"{theirs}.*{ours}"):
        nicrun.Codec().decode(data)
    for listed in (folder, folder.parent):
        monkeypatch.setenv("NIC_BUNDLE_PATH", f"/nowhere:{listed}")
        assert gap(nicrun.Codec().decode(data), other.decode(data)) == 0


def test_the_shipped_model_decodes_without_onnx_runtime():
    script = """
import sys, nicrun
nicrun.decode(sys.stdin.buffer.read())
assert "onnxruntime" not in sys.modules
"""
    data = nicrun.encode(photo())
    subprocess.run([sys.executable, "-c", script], input=data, check=True, env={})


def test_the_runtime_imports_no_torch_and_opens_no_socket():
    script = """
import os, sys
opened = []
sys.addaudithook(lambda event, _: event.startswith("socket.") and opened.append(event))
import numpy, nicrun, nicrun.pillow
nicrun.decode(nicrun.encode(numpy.zeros((9, 9, 4), "uint8"), lossless=False))
os.environ["NIC_GRAPHS"] = "onnx"
nicrun.Codec().encode(numpy.zeros((9, 9), "uint8"), lossless=False)
assert not {"torch", "onnx", "nictrain", "nicexport"} & set(sys.modules)
assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
if os.path.isdir("/proc/self/fd"):
    links = [os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd") if int(fd) > 2]
    opened += [link for link in links if "socket:" in link]
assert not opened, opened
"""
    subprocess.run([sys.executable, "-c", script], check=True, env={})
