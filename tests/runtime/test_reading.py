"""Every layout of a format gives the right picture, or a refusal that says why."""

import io
import itertools
import struct
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from nicrun import NicError, Notice
from nicrun._images import opening, reading
from support.images import SRGB, read, saved
from support.pictures import gap, photo

PIXELS = photo(20, 33)
LAYOUTS = list(
    itertools.product(
        (1, 2, 3, 4), ("contig", "separate"), "<>", (None, "lzw", "zlib", "packbits", "zstd")
    )
)


def tiff_of(dtype, channels, planes, order, compression, **more):
    pixels = np.dstack([PIXELS, PIXELS[::-1, :, 0]])[
        ..., {1: [0], 2: [0, 3], 3: [0, 1, 2], 4: [0, 1, 2, 3]}[channels]
    ]
    full = 1 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max
    samples = (pixels * (full / 255)).round(8 if full == 1 else 0).astype(dtype)
    samples = (
        samples[..., 0]
        if channels == 1
        else samples.transpose(2, 0, 1)
        if planes == "separate"
        else samples
    )
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        samples,
        byteorder=order,
        compression=compression,
        planarconfig=planes if channels > 1 else None,
        photometric="rgb" if channels > 2 else "minisblack",
        extrasamples=[2] * (1 - channels % 2),
        **more,
    )
    return file, pixels


def whole(picture):
    return picture.colour if picture.alpha is None else np.dstack([picture.colour, picture.alpha])


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float16", "float32", "float64"])
def test_every_layout_of_tiff_is_read(dtype):
    for layout in LAYOUTS:
        for more in (
            {},
            {"tile": (16, 16), "bigtiff": True, "predictor": layout[3] in ("lzw", "zlib")},
        ):
            file, pixels = tiff_of(dtype, *layout, **more)
            assert gap(whole(read(file)), pixels) == 0, (layout, more)


def test_without_the_extra_a_tiff_is_right_or_names_it(tmp_path):
    for index, (dtype, layout) in enumerate(
        itertools.product(("uint8", "uint16", "float32"), LAYOUTS)
    ):
        file, pixels = tiff_of(dtype, *layout)
        (tmp_path / f"{index}-{dtype}-{layout[0]}-{layout[1]}.tif").write_bytes(file.getvalue())
        np.save(tmp_path / f"{index}.npy", pixels)
    script = """
import pathlib, sys, warnings
sys.modules["imagecodecs"] = None
warnings.simplefilter("ignore")
import numpy as np, nicrun
from nicrun._images.reading import load
for path in pathlib.Path(sys.argv[1]).glob("*.tif"):
    try:
        read = load(path, 1 << 20)
        pixels = np.dstack([x for x in (read.colour, read.alpha) if x is not None]).astype(int)
        assert np.abs(pixels - np.load(path.with_name(path.name.split("-")[0] + ".npy"))).max() <= 1, path
    except nicrun.NicError as error:
        assert "[formats] extra" in str(error) and not ("uint8" in path.name and "3-contig" in path.name), (path, error)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)


def test_a_planar_tiff_that_pillow_opened_is_read_from_its_file():
    file, pixels = tiff_of("uint16", 3, "separate", "<", None)
    assert gap(reading.load(Image.open(file), 1 << 20).colour, pixels) == 0


def test_a_deep_tiff_keeps_its_profile_resolution_and_inks():
    file, _ = tiff_of("uint16", 3, "separate", ">", None, iccprofile=SRGB, resolution=(300, 150))
    metadata = read(file, keep_metadata=True).metadata
    assert (metadata["icc"], metadata["resolution"]) == (SRGB, struct.pack("<2f", 300, 150))
    inks, file = np.asarray(Image.fromarray(PIXELS).convert("CMYK")), io.BytesIO()
    tifffile.imwrite(
        file,
        inks.transpose(2, 0, 1),
        photometric="separated",
        planarconfig="separate",
    )
    in_8_bits = saved(Image.fromarray(PIXELS).convert("CMYK"), "TIFF")
    assert gap(read(file).colour, read(in_8_bits).colour) == 0
    tifffile.imwrite(file := io.BytesIO(), inks.astype(np.uint16), photometric="separated")
    with pytest.raises(NicError, match="16-bit RGB first"):
        read(file)


def test_a_tiffs_spare_channels_become_pages():
    samples = np.dstack([PIXELS, PIXELS[::-1, :, :2]])
    tifffile.imwrite(
        file := io.BytesIO(), samples, photometric="rgb", planarconfig="contig", extrasamples=[0, 0]
    )
    picture = read(file)
    assert gap(np.dstack([page.colour for page in (picture, *picture.later)]), samples) == 0


def test_a_tiff_that_is_cut_short_is_refused():
    with pytest.raises(NicError, match="cannot be read"):
        read(io.BytesIO(tiff_of("uint16", 3, "contig", "<", None)[0].getvalue()[:-500]))


def test_one_highlight_does_not_darken_a_float_picture():
    samples, file = (PIXELS / 255).astype(np.float32), io.BytesIO()
    samples[0, 0] = 4
    tifffile.imwrite(file, samples, photometric="rgb")
    assert gap(read(file).colour[1:], PIXELS[1:]) == 0


def bmp(size, bits, compression, rows, extra=b"", tail=b""):
    """`extra` follows the first 40 bytes of the header, and the rows run from the bottom up."""
    rows = b"".join(row.tobytes().ljust(-(-row.nbytes // 4) * 4, b"\0") for row in rows[::-1])
    header = struct.pack("<IiiHHI20x", size, 33, 20, 1, bits, compression) + extra
    header = header.ljust(size, b"\0")
    return io.BytesIO(struct.pack("<2sI4xI", b"BM", 0, 14 + len(header)) + header + rows + tail)


@pytest.mark.parametrize(
    ("size", "bits", "compression", "fields"),
    [
        (56, 16, 3, [(8, 4), (4, 4), (0, 4), (12, 4)]),
        (40, 32, 3, [(24, 8), (4, 8), (16, 8)]),
        (40, 32, 6, [(0, 8), (8, 8), (16, 8), (24, 8)]),
        (124, 32, 3, [(21, 11), (10, 11), (0, 10)]),
        (108, 16, 3, [(11, 5), (5, 6), (0, 5)]),
    ],
)
def test_a_bmps_fields_may_lie_anywhere(size, bits, compression, fields):
    pixels = np.dstack([PIXELS, PIXELS[..., 0]])[..., : len(fields)]
    tops = np.array([2**width - 1 for _, width in fields])
    levels = np.rint(pixels * (tops / 255)).astype(np.int64)
    words = (levels << [shift for shift, _ in fields]).sum(2).astype(f"<u{bits // 8}")
    masks = b"".join(
        struct.pack("<I", top << shift) for top, (shift, _) in zip(tops, fields, strict=True)
    )
    assert (
        gap(whole(read(bmp(size, bits, compression, words, masks))), np.rint(levels * (255 / tops)))
        == 0
    )


def test_a_bmp_may_have_two_bits_or_hold_a_png():
    palette = np.array([[0, 0, 0, 0], [0, 0, 255, 0], [9, 200, 0, 0], [255, 1, 2, 0]], np.uint8)
    indices = np.pad(PIXELS[..., 0] % 4, ((0, 0), (0, 3)))
    rows = (indices.reshape(20, -1, 4) << [6, 4, 2, 0]).sum(2).astype(np.uint8)
    assert (
        gap(read(bmp(40, 2, 0, rows, palette.tobytes())).colour, palette[indices[:, :33], 2::-1])
        == 0
    )
    inner = saved(Image.fromarray(PIXELS)).read()
    assert gap(read(bmp(40, 0, 5, [], tail=inner)).colour, PIXELS) == 0


def test_a_bmps_profile_is_kept():
    extra = bytes(16) + b"DEBM" + bytes(52) + struct.pack("<II", 124 + 20 * 100, len(SRGB))
    picture = read(bmp(124, 24, 0, PIXELS[..., ::-1], extra, SRGB))
    assert picture.metadata == {"icc": SRGB} and gap(picture.colour, PIXELS) == 0


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
@pytest.mark.filterwarnings("ignore:the JPEG lacks")
def test_a_jpeg_may_lack_its_end_but_none_of_its_pixels(options):
    data = saved(Image.fromarray(photo(48, 48)), "JPEG", **options).read()
    expected = read(io.BytesIO(data)).colour
    with pytest.warns(Notice, match="lacks its end marker"):
        assert gap(read(io.BytesIO(data[:-2])).colour, expected) == 0
    for length in range(len(data) - 400, len(data)):
        try:
            assert gap(read(io.BytesIO(data[:length])).colour, expected) == 0, length
        except NicError as error:
            assert length < len(data) - 2, error


def test_pillows_own_limit_is_neither_changed_nor_applied(codec, monkeypatch):
    class Watched(io.BytesIO):
        def read(self, *size):
            assert Image.MAX_IMAGE_PIXELS == 100
            return super().read(*size)

    data = [saved(Image.fromarray(PIXELS), kind).read() for kind in ("PNG", "TIFF")]
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    for content in data:
        assert gap(read(Watched(content)).colour, PIXELS) == 0
    assert gap(codec.decode(codec.encode(PIXELS, lossless=True)), PIXELS) == 0


def test_a_fork_while_another_thread_reads_does_not_hang():
    script = """
import io, os, threading
from PIL import Image
from nicrun._images import opening, reading
file, inside, forked = io.BytesIO(), threading.Event(), threading.Event()
Image.new("RGB", (8, 8)).save(file, "PNG")
reading.read(file, 99)
class Slow(io.BytesIO):
    def read(self, *size):
        inside.set(), forked.wait()
        return super().read(*size)
threading.Thread(target=reading.read, args=(Slow(file.getvalue()), 99)).start()
inside.wait()
if not os.fork():
    reading.read(file, 99)
    os._exit(0)
forked.set()
assert os.wait()[1] == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def formats_that_pillow_writes_and_reads():
    Image.init()
    own = Image.SAVE.keys() & Image.OPEN.keys() - set(opening.NOT_PICTURES)
    return sorted(own | {"MPO"})


class OnlyReads:
    """All that Pillow asks of a file."""

    def __init__(self, data):
        file = io.BytesIO(data)
        self.read, self.seek, self.tell = file.read, file.seek, file.tell
        self.readline = file.readline


@pytest.mark.parametrize("kind", formats_that_pillow_writes_and_reads())
def test_an_image_that_pillow_has_just_opened_is_read_as_its_file_is(kind, tmp_path):
    path, exif = tmp_path / "picture", Image.Exif()
    exif[0x0112], exif[0x8769] = 6, {0x9003: "2020:01:02 03:04:05"}
    mode = {"BLP": "P", "MSP": "1", "XBM": "1", "SPIDER": "F"}.get(kind, "RGB")
    Image.fromarray(photo(32, 48)).convert(mode).save(path, kind, exif=exif.tobytes())
    expected = reading.load(path, 1 << 24, keep_metadata=True)
    for source in path, io.BytesIO(path.read_bytes()), OnlyReads(path.read_bytes()):
        with Image.open(source) as image:
            for _ in range(2):  # The first loads its pixels, and Pillow then closes the file.
                picture = reading.load(image, 1 << 24, keep_metadata=True)
                assert gap(whole(picture), whole(expected)) == 0
                assert picture.metadata == expected.metadata
