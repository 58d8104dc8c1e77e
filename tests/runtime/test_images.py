import contextlib
import io
import struct
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

import nicrun.pillow
from nicrun import NicError
from nicrun._images import reading
from nicrun._reports.metrics import psnr
from support import files
from support.images import SRGB, raw_png, read, saved
from support.pictures import gap, photo, shared


@pytest.mark.parametrize(
    ("mode", "channels"), [("1", ()), ("L", ()), ("LA", (2,)), ("P", (3,)), ("RGBA", (4,))]
)
def test_gray_comes_back_gray_and_alpha_exactly(codec, mode, channels):
    image = Image.fromarray(photo()).convert(mode, dither=Image.Dither.NONE)
    if "A" in mode:
        image.putalpha(Image.fromarray(photo()[::-1, :, 1]))
    back = codec.decode(codec.encode(image, 100))
    assert back.shape == (96, 128, *channels)
    assert psnr(np.asarray(image.convert(Image.fromarray(back).mode)), back) > 25
    if "A" in mode:
        assert np.array_equal(back[..., -1], np.asarray(image)[..., -1])


def test_alpha_is_compact(codec):
    plain = len(codec.encode(photo()))
    disc = (np.hypot(*np.ogrid[-48:48, -64:64]) < 40).astype(np.uint8) * 255
    assert len(codec.encode(np.dstack([photo(), disc * 0 + 255]))) <= plain + 4
    assert len(codec.encode(np.dstack([photo(), disc]))) < plain + len(
        saved(Image.fromarray(disc)).read()
    )


@pytest.mark.parametrize(
    "png",
    [
        raw_png(2, 1, 0, b"\x80", tRNS=b"\0\1"),
        raw_png(2, 2, 0, b"\x60", tRNS=b"\0\1"),
        raw_png(2, 4, 0, b"\x35", tRNS=b"\0\3"),
        raw_png(2, 8, 0, b"\x07\x08", tRNS=b"\0\7"),
        raw_png(2, 16, 0, b"\1\2\1\3", tRNS=b"\1\2"),
        raw_png(2, 8, 2, b"\1\2\3\1\2\4", tRNS=b"\0\1\0\2\0\3"),
        raw_png(2, 16, 2, b"\1\2\3\4\5\6\1\2\3\4\5\7", tRNS=b"\1\2\3\4\5\6"),
        raw_png(2, 8, 3, b"\0\1", PLTE=b"\1\2\3\4\5\6", tRNS=b"\0"),
    ],
)
def test_a_colour_key_is_compared_at_the_files_depth(png):
    assert read(png).alpha.tolist() == [[0, 255]]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.array([[0, 257, 32896, 65535]], np.uint16), [0, 1, 128, 255]),
        (np.array([[0, 0.2, 1]], np.float32), [0, 51, 255]),
        (np.array([[-1, 0, 4]], np.float32), [0, 51, 255]),
        (np.array([[0.2, 0.4, 1, 4]], np.float32), [51, 102, 255, 255]),
        (np.array([[0, 200_000, 1_000_000]], np.int32), [0, 51, 255]),
    ],
)
def test_in_8_bits_deep_samples_are_scaled_and_only_stray_highlights_are_clipped(values, expected):
    assert read(saved(Image.fromarray(values), "TIFF")).colour.ravel().tolist() == expected


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
@pytest.mark.parametrize("planar", [False, True])
def test_a_float_colour_tiff_is_scaled_with_its_alpha_and_orientation(dtype, planar):
    values, file = np.array([[[0, 0.4, 2, 1], [2, 2, 2, 0.2]]], dtype), io.BytesIO()
    layout = {"photometric": "rgb", "planarconfig": "separate" if planar else "contig"}
    samples = values.transpose(2, 0, 1) if planar else values
    tifffile.imwrite(file, samples, extratags=[(274, "H", 1, 6, True)], **layout)
    file.seek(0)
    picture = read(file)
    assert picture.colour.tolist() == [[[0, 51, 255]], [[255, 255, 255]]]
    assert picture.alpha.tolist() == [[255], [51]]


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_upright_once(kind, orientation):
    exif = Image.Exif()
    exif[274], exif[271] = orientation, "maker"
    file = saved(Image.fromarray(photo(24, 40)), kind, exif=exif)
    picture = read(file, keep_metadata=True)
    assert gap(picture.colour, np.asarray(ImageOps.exif_transpose(Image.open(file)))) == 0
    kept = Image.Exif()
    kept.load(picture.metadata["exif"])
    assert (kept[271], kept.get(274, 1)) == ("maker", 1)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".tiff"])
def test_the_profile_is_kept_and_a_location_only_on_request(nicrun_cli, tmp_path, suffix):
    exif = Image.Exif()
    exif[0x8825] = {1: "N"}
    source, out = tmp_path / "a.jpg", tmp_path / f"out{suffix}"
    Image.fromarray(photo()).save(
        source, exif=exif, icc_profile=SRGB, xmp=b'<x tiff:Orientation="1"/>'
    )
    for flags, keeps in (((), False), (("--keep-metadata",), True)):
        assert nicrun_cli("encode", source, "-f", *flags).status == 0
        assert nicrun_cli("decode", tmp_path / "a.nic", "-fo", out).status == 0
        with Image.open(out) as image:
            assert image.info["icc_profile"] == SRGB
            assert image.getexif().get_ifd(0x8825) == ({1: "N"} if keeps else {})
            assert ("xmp" in image.info) == keeps


def test_an_orientation_in_xmp_is_applied_and_then_reset():
    file = saved(Image.fromarray(photo(24, 40)), "JPEG", xmp=b'<x tiff:Orientation="6"/>')
    picture = read(file, keep_metadata=True)
    assert picture.colour.shape == (40, 24, 3)
    assert picture.metadata == {"xmp": b'<x tiff:Orientation="1"/>'}


def test_a_pngs_gamma_becomes_a_profile():
    picture = read(raw_png(1, 8, 2, bytes([55] * 3), gAMA=struct.pack(">I", 100_000)))
    profile = ImageCms.ImageCmsProfile(io.BytesIO(picture.metadata["icc"]))
    shown = ImageCms.profileToProfile(
        Image.fromarray(picture.colour), profile, ImageCms.createProfile("sRGB")
    )
    assert gap(np.asarray(shown), np.full((1, 1, 3), 128)) <= 1
    assert read(raw_png(1, 8, 2, bytes(3), gAMA=struct.pack(">I", 45455))).metadata == {}


def test_cmyk_with_no_profile_looks_as_press_inks_do(codec):
    inks = np.vstack([255 * np.eye(4), [0, 0, 0, 0], [255, 255, 0, 0]]).astype(np.uint8)
    file = saved(Image.frombytes("CMYK", (6, 1), inks.tobytes()), "TIFF")
    printed = [(0, 175, 239), (236, 0, 140), (255, 242, 0), (35, 31, 32), (255,) * 3, (46, 49, 146)]
    assert gap(read(file).colour, np.array([printed])) <= 2
    with pytest.raises(NicError, match="would not be exact"):
        codec.encode(file.getvalue(), lossless=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\0\0\0\x18ftypheic" + bytes(40), "pip install pillow-heif"),
        (b"\xff\x0a" + bytes(40), "pip install pillow-jxl-plugin"),
        (b"%!PS-Adobe-3.0 EPSF-3.0", "PostScript"),
        (b"", "empty"),
        (b"just text, and no picture", "not an image"),
        (b"\x89NIC\1", "nic file already"),
        (saved(Image.fromarray(photo())).read()[:2000], "truncated"),
        (raw_png(1 << 30, 8, 0, b"").read(), "a side may be at most"),
        (saved(Image.fromarray(np.float32([[np.nan]])), "TIFF").read(), "NaN"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_says_why(content, message, monkeypatch):
    for plugin in ("pillow_heif", "pillow_jxl"):
        monkeypatch.setitem(sys.modules, plugin, None)
    Image.init()
    monkeypatch.setattr(Image, "ID", [kind for kind in Image.ID if kind not in ("HEIF", "JXL")])
    with pytest.raises(NicError, match=message):
        read(io.BytesIO(content))


def test_pillow_opens_and_saves_nic_files(tmp_path):
    pixels = np.dstack([photo(), photo()[..., 0]])
    Image.fromarray(pixels).save(tmp_path / "a.nic", quality=60, icc_profile=SRGB)
    data = (tmp_path / "a.nic").read_bytes()
    assert files.parts(data).header.quality == 6000
    with Image.open(tmp_path / "a.nic") as image:
        assert (image.format, image.mode, image.info["icc_profile"]) == ("NIC", "RGBA", SRGB)
        assert gap(np.asarray(image), nicrun.decode(data)) == 0
    with pytest.raises(OSError, match="cut short"):
        Image.open(io.BytesIO(data[:-9])).load()


@pytest.mark.filterwarnings("ignore::nicrun._errors.Notice")
def test_every_file_of_the_formats_folder_comes_back(codec):
    paths = [path for path in sorted(shared("images/formats").rglob("*")) if path.is_file()]
    scene = {}
    for path in paths:
        picture = reading.load(path, 1 << 28)
        data = codec.encode(path, 100)
        back, channels = np.atleast_3d(codec.decode(data)), picture.colour.shape[2]
        # The model keeps less detail in colour than in brightness.
        seen = np.ones(back.shape[:2], bool) if picture.alpha is None else picture.alpha > 0
        error = (picture.colour - back[..., :channels].astype(int))[seen]
        assert np.mean(error.mean(1) ** 2) < 255**2 / 10**2.4, path
        cast = np.abs(error.mean(0)).max()
        # The smallest pictures change between saturated colours at every pixel.
        assert cast < (12 if min(back.shape[:2]) >= 16 else 20), path
        assert files.parts(data).metadata.get("icc") == picture.metadata.get("icc"), path
        if picture.alpha is not None:
            assert np.array_equal(back[..., -1], picture.alpha), path
        with contextlib.suppress(UnidentifiedImageError), Image.open(path) as image:
            assert image.has_transparency_data == (picture.alpha is not None), path
            deep = "16" in path.name  # Those are rounded, and may leave linear light.
            if image.mode in ("1", "L", "LA", "P", "RGB", "RGBA") and not (
                deep and "gamma" in image.info
            ):
                shown = np.asarray(ImageOps.exif_transpose(image).convert("RGBA"))[..., :3]
                assert np.abs(shown - picture.colour.astype(int)).max() <= deep, path
        if path.stem[4:6] in ("0g", "4a"):  # PngSuite's names for gray.
            assert channels == 1, path
        if path.parent.name == "exif":
            assert psnr(scene.setdefault("first", back), back) > 20, path
    assert len(paths) > 150
