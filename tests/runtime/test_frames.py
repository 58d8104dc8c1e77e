"""Every frame and page is kept, with its timing."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

import nicrun.pillow
from nicrun import NicError, Notice, _kernels
from nicrun._format import container
from nicrun._reports.metrics import psnr
from support import files
from support.images import deep_photo, saved
from support.pictures import gap, photo

TIMES = [100, 250, 40]
FRAMES = [
    Image.fromarray(np.roll(photo(48, 64), 9 * i, 1)).quantize(32).convert("RGB") for i in range(3)
]


def animation(kind="GIF", frames=FRAMES, **options):
    options = {"duration": TIMES, "lossless": True, "quality": 100} | options
    return saved(frames[0], kind, save_all=True, append_images=frames[1:], **options).read()


def contents(source):
    with Image.open(source) as image:
        frames = [
            (np.asarray(f.convert("RGBA")), f.info.get("duration"))
            for f in ImageSequence.Iterator(image)
        ]
        return *zip(*frames, strict=True), image.info.get("loop")


@pytest.mark.parametrize(
    ("kind", "loop"),
    [("GIF", None), ("GIF", 0), ("GIF", 2), ("PNG", 3), ("WEBP", 1), ("AVIF", None)],
)
def test_an_animation_comes_back_whole(nicrun_cli, tmp_path, kind, loop):
    data = animation(kind, **{} if loop is None else {"loop": loop})
    (tmp_path / "a").write_bytes(data)
    assert "3 frames" in nicrun_cli("encode", tmp_path / "a", "--lossless").err
    assert "note" not in nicrun_cli("decode", tmp_path / "a.nic", "--format", kind).err
    (before, *timing), (after, *same) = map(
        contents, (tmp_path / "a", tmp_path / f"a.{kind.lower()}")
    )
    assert same == timing == [tuple(TIMES), loop]
    assert min(map(psnr, before, after)) > (35 if kind == "AVIF" else 99)


def test_a_transparent_frame_does_not_show_the_last(nicrun_cli, tmp_path):
    frames = [Image.new("RGBA", (30, 10)) for _ in TIMES]
    for index, frame in enumerate(frames):
        frame.paste("red", (10 * index, 0, 10 * index + 10, 10))
    (tmp_path / "a.nic").write_bytes(nicrun.encode(animation("PNG", frames)))
    for kind in "gif", "png", "webp":
        nicrun_cli("decode", tmp_path / "a.nic", "--format", kind)
        for back, frame in zip(contents(tmp_path / f"a.{kind}")[0], frames, strict=True):
            assert np.array_equal(back[..., 3], np.asarray(frame)[..., 3]), kind


def test_pages_keep_their_sizes_and_depths_and_a_preview_is_none(nicrun_cli, tmp_path):
    pages = [photo(40, 60), deep_photo(60, 40), photo(20, 20)[..., 0]]
    for chosen in pages, pages[::2]:
        with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
            tiff.write(photo(8, 8), subfiletype=1, metadata=None)
            for page in chosen:
                tiff.write(page, metadata=None)
        nicrun_cli("encode", tmp_path / "in.tif", "--lossless", "-fo", tmp_path / "a.nic")
        assert nicrun_cli("decode", tmp_path / "a.nic", "-f").status == 0
        with tifffile.TiffFile(tmp_path / "a.tif") as back:
            assert [page.asarray().tolist() for page in back.pages] == [x.tolist() for x in chosen]
    assert (
        "only the first of the 2" in nicrun_cli("decode", tmp_path / "a.nic", "--format", "png").err
    )
    nicrun_cli("decode", tmp_path / "a.nic", "--frame", 1, "-fo", tmp_path / "a.png")
    assert gap(np.asarray(Image.open(tmp_path / "a.png")), pages[2]) == 0


@pytest.mark.parametrize("raw", [False, True])
def test_a_picture_behind_a_preview_is_found_unless_it_is_raw(codec, raw):
    with tifffile.TiffWriter(file := io.BytesIO()) as tiff:
        tiff.write(photo(8, 8), subfiletype=1, subifds=1)
        tiff.write(photo(40, 60)[..., 0], photometric="cfa" if raw else "minisblack")
    for source in file.getvalue(), Image.open(file):
        if raw:
            with pytest.raises(NicError, match="raw file, which must be developed"):
                codec.encode(source)
        else:
            assert codec.decode(codec.encode(source)).shape == (40, 60)


@pytest.mark.parametrize(
    "head", [b"FUJIFILMCCD-RAW ", b"IIU\0", b"II*\0\x10\0\0\0CR\2", b"\0\0\0\x18ftypcrx "]
)
def test_other_raw_files_are_refused(codec, head):
    with pytest.raises(NicError, match="raw file"):
        codec.encode(head + bytes(99))


def test_a_stereo_jpeg_has_two_pages(codec):
    data = codec.encode(animation("MPO", FRAMES[:2]), 90)
    assert psnr(np.asarray(FRAMES[1]), codec.decode(data, frame=1)) > 27


def test_pillow_seeks_and_saves_all(codec):
    data = animation("NIC", loop=2)
    with Image.open(io.BytesIO(data)) as image:
        assert (image.n_frames, image.is_animated, image.info["loop"]) == (3, True, 2)
        for index in 2, 0, 1:
            image.seek(index)
            assert (image.tobytes(), image.info["duration"]) == (
                FRAMES[index].tobytes(),
                TIMES[index],
            )
        with pytest.raises(EOFError):
            image.seek(3)
        assert saved(image, "NIC", save_all=True, lossless=True).read() == data
        assert image.tell() == 1
        assert Image.open(saved(image, "NIC")).n_frames == 1
    assert codec.encode(Image.open(io.BytesIO(animation()))) == codec.encode(animation())
    with pytest.raises(NicError, match="no frame 3: the file has 3"):
        codec.decode(data, frame=3)


def test_frames_share_a_size_and_count_towards_the_limit(codec):
    data = codec.encode(animation(), max_bytes=2500)
    assert 2350 < len(data) <= 2500
    limited = nicrun.Codec(max_pixels=10_000)
    for call in lambda: limited.encode(animation()), lambda: limited.decode(data):
        with pytest.raises(NicError, match="frames together are over the limit"):
            call()


def test_every_prefix_and_every_damage_is_told(codec):
    data = codec.encode(animation())
    counts = set()
    for length in range(0, len(data), 37):
        with pytest.raises(NicError):
            codec.decode(data[:length])
        with pytest.raises(NicError):
            codec.decode(data[:length] + bytes([data[length] ^ 1]) + data[length + 1 :])
        if length > 100:
            counts.add(len(container.Album(data[:length], 1 << 20, partial=True)))
    assert counts >= {1, 2}
    with pytest.warns(Notice, match="cut short"):
        assert codec.decode(data[:500], partial=True).shape == (48, 64, 3)


def test_parts_that_do_not_fit_are_refused(codec):
    small, large = (codec.encode(photo(side, side), lossless=True) for side in (8, 9))
    depth = files.parts(codec.encode(deep_photo(8, 8), lossless=True)).parts["depth"]
    for parts in (
        [(3, depth), (1, small), (4, large)],
        [(3, depth), (1, small)],
        [(3, depth[:-1]), (1, small), (4, small)],
        [(1, small), (4, small)],
        [(2, bytes(8)), (1, small), (1, small)],
        [(1, _kernels.write_album([(1, small)] * 2))] * 2,
    ):
        with pytest.raises(NicError, match="malformed"):
            codec.decode(_kernels.write_album(parts))
