"""nicdec and the installed library, after `make native`. `make test-native` runs these.

Under an emulator, Python still writes the files here. Each has a check of its symbols, so one that
decodes there has the same ones.
"""

import io
import os
import subprocess
from functools import partial

import numpy as np
import pytest
from PIL import Image, ImageCms

import nicrun
from nicrun._cli.verify import GOLDEN
from support import release
from support.native import BUILD, EMULATOR, run
from support.pictures import ROOT, gap, photo

pytestmark = pytest.mark.native
LEVELS = 1 if EMULATOR else 0  # That a lossy picture may differ by from Python's.


nicdec = partial(run, "nicdec")


def decoded(data, *flags):
    result = nicdec(*map(str, flags), "-", "-", data=data)
    assert result.returncode == 0, result.stderr
    return Image.open(io.BytesIO(result.stdout))


def test_every_instruction_set_agrees_with_the_plain_version(capsys):
    result = run("check_kernels")
    with capsys.disabled():
        print("\n" + result.stdout.decode())
    assert result.returncode == 0 and b": OK: " in result.stdout


@pytest.mark.parametrize("path", sorted(GOLDEN.glob("*/*.webp")), ids=lambda path: path.stem)
def test_golden_files_have_their_pixels(path):
    name, decoder = path.stem.split(".")
    image = decoded(path.with_name(f"{name}.nic").read_bytes(), "--decoder", decoder)
    assert gap(np.asarray(image), np.asarray(Image.open(path).convert(image.mode))) <= 1


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("size", [(1, 1), (70, 2300)])
def test_it_gives_what_python_does(codec, size, mode, lossless):
    pixels = photo(*size)
    image = Image.fromarray(np.dstack([pixels, pixels[..., 1]])).convert(mode)
    data = codec.encode(image, lossless=lossless)
    assert gap(np.asarray(decoded(data)), codec.decode(data)) <= LEVELS * (not lossless)


def test_gray_in_three_channels_stays_gray(codec):
    back = np.asarray(decoded(codec.encode(photo()[..., [1, 1, 1]], 20)))
    assert gap(back, back[..., [0, 0, 0]]) == 0


def test_a_file_with_any_name_is_read_and_replaced(codec, tmp_path):
    source, target = tmp_path / "été 写真.nic", tmp_path / "été 写真.png"
    source.write_bytes(codec.encode(photo(30, 40), lossless=True))
    target.write_bytes(b"old")
    assert nicdec(source, target).returncode == 0
    assert np.array_equal(Image.open(target), photo(30, 40))
    assert set(tmp_path.iterdir()) == {source, target}


def test_the_profile_and_metadata_go_into_the_png(codec):
    image = Image.fromarray(photo(40, 40))
    image.info["icc_profile"] = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    assert decoded(codec.encode(image)).info["icc_profile"] == image.info["icc_profile"]
    assert decoded((release.FOLDER / "metadata.nic").read_bytes()).getexif()[271] == "Maker"


def test_a_prefix_decodes_as_in_python(codec):
    data = codec.encode(photo(200, 200), 90)[:-500]
    with pytest.warns(nicrun.Notice):
        expected = codec.decode(data, partial=True)
    assert gap(np.asarray(decoded(data, "--partial")), expected) <= LEVELS


@pytest.mark.parametrize(
    ("spoil", "flags", "cause"),
    [
        (lambda data: b"", [], "empty"),
        (lambda data: b"\x89PNG" + data, [], "a PNG"),
        (lambda data: data[:-9], [], "--partial"),
        (lambda data: data[:40] + bytes([data[40] ^ 1]) + data[41:], [], "damaged"),
        (lambda data: data, ["--max-pixels", "99"], "--max-pixels"),
        (lambda data: data, ["--decoder", "none"], "it has: fast, best"),
        (lambda data: (release.FOLDER / "bundle.nic").read_bytes(), [], "--model"),
    ],
)
def test_a_bad_file_gives_one_line_and_no_output(codec, tmp_path, spoil, flags, cause):
    result = nicdec(*flags, "-", tmp_path / "a.png", data=spoil(codec.encode(photo(64, 64))))
    (line,) = result.stderr.decode().splitlines()
    assert result.returncode == 1 and cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(bool(EMULATOR), reason="it is slow there")
def test_the_benchmark_has_a_line_for_each_operator():
    lines = run("check_kernels", "--bench").stdout.decode().splitlines()
    assert [line.split()[0] for line in lines[3:]] == nicrun._kernels.operators()


def test_a_users_own_model_deploys_the_same_way(tmp_path, nicexport_cli):
    bundle, pack = tmp_path / "bundle", tmp_path / "mine.nicm"
    source = ["--checkpoint", release.FOLDER / "run"]
    assert not nicexport_cli(*source, "-o", bundle, "--pack", pack).status
    codec = nicrun.Codec(bundle)
    data = codec.encode(photo(100, 150))
    assert gap(np.asarray(decoded(data, "--model", pack)), codec.decode(data)) <= LEVELS


@pytest.mark.skipif(bool(EMULATOR), reason="it compiles for this machine")
@pytest.mark.parametrize("way", ["pkg-config", "cmake", "with the header of 0.2"])
def test_the_example_builds_against_the_installed_library(codec, tmp_path, way):
    prefix = tmp_path / "prefix"
    subprocess.run(["cmake", "--install", BUILD, "--prefix", prefix], check=True)
    (pc,) = prefix.rglob("nic.pc")
    paths = {"PKG_CONFIG_PATH": pc.parent, "LD_LIBRARY_PATH": pc.parents[1]}
    environment = os.environ | paths | {"CMAKE_PREFIX_PATH": prefix, "FROM": ROOT / "examples"}
    build = {
        "pkg-config": 'cc -std=c99 -Wall -Wextra -pedantic -Werror "$FROM/to_ppm.c" $(pkg-config --cflags --libs nic) -o to_ppm',
        "cmake": 'cmake "$FROM" && cmake --build .',
        "with the header of 0.2": f'cc "{release.SECOND}/to_ppm.c" -I "{release.SECOND}" $(pkg-config --libs nic) -o to_ppm',
    }[way]
    use = './to_ppm "$(pkg-config --variable=modeldir nic)" a.nic >a.ppm'
    data = codec.encode(photo(50, 70))
    (tmp_path / "a.nic").write_bytes(data)
    subprocess.run(f"{build} && {use}", shell=True, check=True, cwd=tmp_path, env=environment)
    assert np.array_equal(Image.open(tmp_path / "a.ppm"), codec.decode(data))


@pytest.mark.parametrize("name", ["layered", "clear", "bare"])
def test_screen_layers_have_their_pixels(name):
    path = ROOT / f"tests/data/layers/{name}.nic"
    expected = np.asarray(Image.open(path.with_suffix(".webp")))
    assert gap(np.asarray(decoded(path.read_bytes())), expected) <= 1


@pytest.mark.parametrize("scale", [1, 2, 8])
def test_a_view_is_as_in_python(codec, scale):
    data = codec.encode(photo(200, 1100))
    image = decoded(data, "--scale", scale, "--region", "90x20+40+3")
    assert gap(np.asarray(image), codec.decode(data, scale=scale, region=(40, 3, 90, 20))) <= LEVELS


@pytest.mark.parametrize("name", ["frames", "deep", "floats"])
def test_an_album_gives_a_frame_in_8_bits_and_a_note(codec, name):
    data, last = (ROOT / f"tests/data/albums/{name}.nic").read_bytes(), int(name == "frames")
    assert b"nicrun writes" in nicdec("-", "-", data=data).stderr
    assert gap(np.asarray(decoded(data, "--frame", last)), codec.decode(data, frame=last)) <= 1
