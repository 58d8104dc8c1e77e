"""A picture looks the same after the round trip, however its colour space was declared."""

import io
import struct

import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

from nicrun import Notice
from nicrun._codec.request import Request
from nicrun._images import icc, spaces
from nicrun._images.picture import Picture
from nicrun._reports.metrics import psnr
from support import files
from support.images import SRGB, png_of, read, saved, shown
from support.pictures import gap, photo

PIXELS = photo(32, 48)
ROW = PIXELS.reshape(1, -1, 3)
LIGHT = np.where(ROW <= 10, ROW / 255 / 12.92, ((ROW / 255 + 0.055) / 1.055) ** 2.4)
# From ITU-R BT.2087, and the same for Display P3.
TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]])
TO_P3 = np.array([[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]])


def with_srgb_curve(light):
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def deep(values):
    return np.rint(65535 * values).astype(np.uint16)


def fixed(*values):
    return struct.pack(f">{len(values)}I", *(round(1e5 * value) for value in values))


@pytest.mark.parametrize(
    ("values", "chunks"),
    [
        (with_srgb_curve(LIGHT @ TO_2020.T), {"cICP": bytes([9, 13, 0, 1]), "gAMA": fixed(1)}),
        (with_srgb_curve(LIGHT @ TO_P3.T), {"cICP": bytes([12, 13, 0, 1])}),
        (LIGHT @ TO_2020.T, {"cICP": bytes([9, 8, 0, 1])}),
        ((16 + 219.0 * ROW / 255) / 255, {"cICP": bytes([1, 13, 0, 0])}),
        (with_srgb_curve(LIGHT @ TO_P3.T), {"cHRM": fixed(*spaces.PRIMARIES[12])}),
        (LIGHT, {"gAMA": fixed(1)}),
        (LIGHT ** (1 / 1.8), {"gAMA": fixed(1 / 1.8)}),
    ],
    ids=range(7),
)
def test_a_pngs_chunks_are_honoured(values, chunks):
    assert gap(shown(read(png_of(deep(values), **chunks))), ROW) <= 3


def test_linear_light_is_left_before_it_is_cut_to_8_bits(codec):
    linear, file = icc.write(icc.colorants(spaces.SRGB_POINTS), [icc.power(1)]), io.BytesIO()
    tifffile.imwrite(file, deep(LIGHT.reshape(PIXELS.shape)), photometric="rgb", iccprofile=linear)
    data = codec._encode(read(file), Request(lossless=False))
    back = Picture(codec.decode(data), None, files.parts(data).metadata)
    assert psnr(PIXELS, shown(back)) > psnr(PIXELS, codec.decode(codec.encode(PIXELS))) - 0.5


def test_hdr_keeps_its_midtones_in_8_bits():
    nits = (203 / 10000 * 0.5 * LIGHT @ TO_2020.T) ** (2610 / 16384)
    pq = ((3424 + 2413 * 32 * nits) / (4096 + 2392 * 32 * nits)) ** (2523 / 32)
    picture = read(png_of(deep(pq), cICP=bytes([9, 16, 0, 1])))
    assert gap(shown(picture), np.rint(255 * with_srgb_curve(LIGHT / 2))) <= 3


def test_a_space_that_is_not_known_gets_a_notice():
    with pytest.warns(Notice, match="primaries 99"):
        read(png_of(ROW, cICP=bytes([99, 13, 0, 1])))


@pytest.mark.parametrize("kind", ["AVIF", "HEIF"])
def test_nclx_becomes_a_profile(kind):
    pillow_heif.register_heif_opener()
    wide = np.rint(255 * with_srgb_curve(LIGHT @ TO_2020.T)).astype(np.uint8).reshape(PIXELS.shape)
    options = (
        {"subsampling": "4:4:4"} if kind == "AVIF" else {"chroma": 444, "save_nclx_profile": True}
    )
    data = saved(Image.fromarray(wide), kind, quality=100, **options).read()
    assert "icc" not in read(io.BytesIO(data)).metadata
    at = data.index(b"nclx") + 4
    picture = read(io.BytesIO(data[:at] + struct.pack(">HH", 9, 13) + data[at + 4 :]))
    assert psnr(PIXELS, shown(picture)) > psnr(PIXELS, wide) + 6


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP", "AVIF", "GIF", "JPEG2000"])
def test_a_profile_is_kept_from_any_container(kind):
    data = saved(Image.fromarray(PIXELS), kind, icc_profile=SRGB).read()
    if kind == "GIF":
        parts = [SRGB[at : at + 255] for at in range(0, len(SRGB), 255)]
        block = b"!\xff\x0bICCRGBG1012" + b"".join(bytes([len(p)]) + p for p in parts) + b"\0"
        at = 13 + 3 * (2 << data[10] % 8)
        data = data[:at] + block + data[at:]
    if kind == "JPEG2000":
        head, at = data.index(b"jp2h") - 4, data.index(b"colr") - 4
        grown = int.from_bytes(data[head : head + 4]) + len(SRGB) - 4
        box = struct.pack(">I4s3B", 11 + len(SRGB), b"colr", 2, 0, 0) + SRGB
        data = data[:head] + grown.to_bytes(4) + data[head + 4 : at] + box + data[at + 15 :]
    assert read(io.BytesIO(data)).metadata["icc"] == SRGB


def test_a_format_with_no_place_for_a_profile_gets_srgb(nicrun_cli, tmp_path):
    wide = deep(with_srgb_curve(LIGHT @ TO_2020.T))
    (tmp_path / "a.png").write_bytes(png_of(wide, cICP=bytes([9, 13, 0, 1])).read())
    nicrun_cli("encode", tmp_path / "a.png", "--lossless")
    assert (
        "converted to sRGB"
        in nicrun_cli("decode", tmp_path / "a.nic", "-o", tmp_path / "a.ppm").err
    )
    assert gap(np.asarray(Image.open(tmp_path / "a.ppm")), ROW) <= 3
