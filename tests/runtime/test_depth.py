"""More than 8 bits: kept by default, exact on request, and shown rightly in 8."""

import io
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

import nicrun.pillow
from nicrun import NicError
from support import files
from support.images import SRGB, deep_photo, png_of, read, saved
from support.pictures import gap, photo

DEEP = deep_photo()
GRAY = DEEP[..., 1]
WITH_ALPHA = np.dstack([DEEP, DEEP[::-1, :, 0] | 256])
SAMPLES = {
    "16 bits": DEEP,
    "with alpha": WITH_ALPHA,
    "gray with alpha": WITH_ALPHA[..., 2:],
    "10 bits in 16": GRAY >> 6,
    "12 bits, shifted": DEEP >> 4 << 4,
    "8 bits, stretched": photo(*GRAY.shape).astype(np.uint16) * 257,
    "a narrow band": 7000 + (GRAY >> 7),
    "with a hot pixel": np.where(
        np.arange(GRAY.size).reshape(GRAY.shape) == 9, 65535, GRAY >> 6
    ).astype(np.uint16),
    "signed": (GRAY >> 4).astype(np.int16) - 1024,
    "floats": (DEEP / 65535).astype(np.float32),
    "floats with highlights": ((DEEP / 50000) ** 4).astype(np.float32),
    "heights": (GRAY / 10 - 400).astype(np.float32),
    "halves": (DEEP / 65535).astype(np.float16),
}


def error_within_its_range(back, samples):
    low, high = np.quantile(samples.astype(float), [0.001, 0.999])
    return np.mean(np.abs(back.astype(float) - samples)) / (high - low)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_type_and_the_range_are_kept(codec, name):
    samples = SAMPLES[name]
    exact = codec.decode(codec.encode(samples, lossless=True), deep=True)
    assert exact.dtype == samples.dtype and exact.tobytes() == samples.tobytes()
    data = codec.encode(samples, 90, lossless=False)
    back = codec.decode(data, deep=True)
    assert (back.dtype, back.shape) == (samples.dtype, samples.shape)
    assert error_within_its_range(back, samples) < 0.012
    assert len(np.unique(back)) > 450
    assert codec.decode(data).dtype == np.uint8
    if "alpha" in name:
        assert np.array_equal(back[..., -1], samples[..., -1])


def test_8_bits_show_the_same_picture(codec):
    expected = np.rint(WITH_ALPHA / 257).astype(np.uint8)
    assert gap(codec.decode(codec.encode(WITH_ALPHA, lossless=True)), expected) == 0
    assert np.abs(codec.decode(codec.encode(WITH_ALPHA, 90)) - expected.astype(int)).mean() < 2.5


def test_a_gentle_slope_has_no_bands(codec):
    slope = np.tile(np.linspace(30000, 31000, 512), (64, 1)).astype(np.uint16)
    slope[:, :8], slope[:, -8:] = 0, 65535
    back = codec.decode(codec.encode(slope, 100, lossless=False), deep=True)[32, 100:-100]
    assert np.abs(np.diff(back.astype(int))).max() < 128


def test_an_exact_file_is_no_larger_than_the_png(codec):
    for name in "16 bits", "10 bits in 16", "12 bits, shifted", "8 bits, stretched":
        png = imagecodecs.png_encode(SAMPLES[name], 9)
        assert len(codec.encode(png, lossless=True)) <= len(png), name


def test_labels_in_16_bits_are_exact_by_default_and_a_size_holds(codec):
    labels = np.kron(np.uint16([[1, 300], [40000, 7]]), np.ones((150, 150), np.uint16))
    assert np.array_equal(codec.decode(codec.encode(labels), deep=True), labels)
    assert 2700 < len(codec.encode(DEEP, max_bytes=3000)) <= 3000


def test_what_cannot_be_exact_is_refused(codec):
    with pytest.raises(NicError, match="up to float32"):
        codec.encode(DEEP / 65535, lossless=True)
    tifffile.imwrite(file := io.BytesIO(), WITH_ALPHA, photometric="rgb", extrasamples=[1])
    with pytest.raises(NicError, match="would not be exact"):
        codec.encode(file.getvalue(), lossless=True)


def heif_of(samples):
    pillow_heif.encode(
        "RGB;16",
        samples.shape[1::-1],
        samples.tobytes(),
        file := io.BytesIO(),
        quality=-1,
        chroma=444,
        matrix_coefficients=0,
    )
    return file.getvalue()


@pytest.mark.parametrize(
    ("write", "bits"),
    [
        (imagecodecs.png_encode, 16),
        (lambda x: imagecodecs.jpeg2k_encode(x, codecformat="jp2"), 16),
        (lambda x: imagecodecs.jpegxl_encode(x, lossless=True), 16),
        (lambda x: imagecodecs.avif_encode(x >> 6, 100, bitspersample=10), 10),
        (lambda x: b"P6 %d %d 4095 " % x.shape[1::-1] + (x >> 4).astype(">u2").tobytes(), 12),
        (heif_of, 10),
    ],
    ids=["PNG", "JPEG 2000", "JPEG XL", "AVIF", "PPM", "HEIF"],
)
def test_each_format_is_read_at_its_depth(codec, write, bits):
    samples = np.ascontiguousarray(DEEP[:64, :64])
    data = write(samples)
    expected = np.rint((samples >> 16 - bits) * (65535 / (2**bits - 1)))
    assert gap(codec.decode(codec.encode(data, lossless=True), deep=True), expected) == 0
    assert codec.encode(Image.open(io.BytesIO(data)), 10) == codec.encode(data, 10)


def test_without_the_extra_a_deep_avif_is_refused(codec, monkeypatch):
    data = imagecodecs.avif_encode(DEEP[:16, :16] >> 6, bitspersample=10)
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(NicError, match=r"\[formats\] extra"):
        codec.encode(data)


@pytest.mark.parametrize(
    ("suffix", "levels"),
    [("png", 0), ("tif", 0), ("ppm", 0), ("jp2", 0), ("avif", 700), ("heic", 700)],
)
def test_the_command_writes_the_depth_that_the_format_holds(
    nicrun_cli, codec, tmp_path, suffix, levels
):
    (source := tmp_path / "a.nic").write_bytes(codec.encode(DEEP[:64, :64], lossless=True))
    assert "note" not in nicrun_cli("decode", source, "--format", suffix).err
    back = read(io.BytesIO((tmp_path / f"a.{suffix}").read_bytes())).deep.samples
    assert np.abs(back - DEEP[:64, :64].astype(int)).mean() <= levels
    nicrun_cli("decode", source, "--format", suffix, "--depth", 8, "-f")
    assert not read(io.BytesIO((tmp_path / f"a.{suffix}").read_bytes())).deep


def test_floats_go_to_a_tiff_and_other_formats_say_what_they_lose(nicrun_cli, codec, tmp_path):
    samples = SAMPLES["floats with highlights"]
    (source := tmp_path / "a.nic").write_bytes(codec.encode(samples, lossless=True))
    nicrun_cli("decode", source)
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), samples)
    assert "scaled to 8" in nicrun_cli("decode", source, "--format", "jpg").err


@pytest.mark.parametrize("suffix", ["png", "tif", "avif", "heic"])
@pytest.mark.parametrize("transfer", [16, 18])
def test_hdr_comes_back_as_hdr(nicrun_cli, tmp_path, transfer, suffix):
    samples = DEEP[:32, :32].reshape(1, -1, 3)
    (tmp_path / "in.png").write_bytes(png_of(samples, cICP=bytes([9, transfer, 0, 1])).read())
    nicrun_cli("encode", tmp_path / "in.png", "--lossless", "-o", tmp_path / "a.nic")
    assert nicrun_cli("decode", tmp_path / "a.nic", "--format", suffix).status == 0
    back = read(io.BytesIO((tmp_path / f"a.{suffix}").read_bytes())).deep
    assert (back.depth.primaries, back.depth.transfer) == (9, transfer)
    assert np.abs(back.samples - samples.astype(int)).mean() < 1000


def test_hlgs_gamma_is_on_the_luminance(codec):
    scene = np.array([[[0.06, 0.01, 0.002], [0.002, 0.004, 0.07], [0.05, 0.05, 0.05]]])
    signal = np.rint(65535 * np.sqrt(3 * scene)).astype(np.uint16)
    light = 1000 / 203 * (scene @ [0.2627, 0.678, 0.0593])[..., None] ** 0.2 * scene
    expected = np.rint(255 * (1.055 * light ** (1 / 2.4) - 0.055))
    data = codec.encode(png_of(signal, cICP=bytes([9, 18, 0, 1])), lossless=True)
    assert gap(codec.decode(data), expected) <= 1


def test_linear_light_keeps_its_own_profile(nicrun_cli, tmp_path):
    source = png_of(DEEP[:8].reshape(1, -1, 3), gAMA=(100_000).to_bytes(4))
    (tmp_path / "a.nic").write_bytes(data := nicrun.encode(source, lossless=True))
    nicrun_cli("decode", tmp_path / "a.nic")
    assert "icc" not in files.parts(data).metadata
    back = read(io.BytesIO((tmp_path / "a.png").read_bytes()))
    assert gap(back.deep.samples, DEEP[:8].reshape(1, -1, 3)) == 0
    assert gap(back.colour, nicrun.decode(data)) == 0


def test_pillow_has_deep_gray():
    for samples in GRAY, SAMPLES["heights"]:
        image = Image.fromarray(samples)
        back = Image.open(saved(image, "NIC", lossless=True))
        assert (back.mode, back.tobytes()) == (image.mode, image.tobytes())
    tagged = saved(Image.fromarray(GRAY), "NIC", icc_profile=SRGB)
    assert Image.open(tagged).info["icc_profile"] == SRGB
