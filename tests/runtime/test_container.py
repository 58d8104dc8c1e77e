import contextlib
import io
import pickle
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import nicrun
from nicrun import NicError
from nicrun._codec.request import Request
from nicrun._errors import Notice
from nicrun._images.picture import Picture
from nicrun._reports.metrics import psnr
from support import files
from support.pictures import gap, photo


@pytest.fixture(scope="module")
def data(codec):
    """A small file with every optional part."""
    pixels = photo(24, 40)
    return codec._encode(
        Picture(pixels, pixels[..., 0] // 128 + 100, {"icc": b"icc", "xmp": b"<x/>"}),
        Request(lossless=False),
    )


def test_the_header_is_as_the_format_says(codec, data):
    for file in data, codec.encode(photo(9, 1100)[..., [1, 1, 1]], 100, lossless=False):
        assert files.with_header(file) == file


def test_a_refusal_has_the_code_that_c_gives(codec, data):
    spoiled = {
        "NOT_NIC": png(),
        "CUT_SHORT": data[:-9],
        "DAMAGED": data[:-1] + bytes([data[-1] ^ 1]),
    }
    spoiled["WRONG_MODEL"] = files.with_header(data, model_id="ab" * 8)
    spoiled["TOO_LARGE"] = files.with_header(data, width=60_000, height=60_000)
    for code, file in spoiled.items():
        with pytest.raises(NicError) as caught:
            codec.decode(file)
        assert caught.value.code == pickle.loads(pickle.dumps(caught.value)).code == code


def test_the_padding_of_a_thin_picture_counts_towards_the_limit(codec):
    thin, limited = photo(1, 2000), nicrun.Codec(backend="cpu", max_pixels=100_000)
    with pytest.raises(NicError, match=r"with its padding.*--max-pixels"):
        limited.encode(thin)
    with pytest.raises(NicError, match="with its padding"):
        limited.decode(codec.encode(thin, lossless=False))
    assert gap(limited.decode(limited.encode(thin, lossless=True)), thin) == 0


def test_every_truncation_is_refused(codec, data):
    with pytest.raises(NicError, match="empty"):
        codec.decode(b"")
    for length in range(1, len(data)):
        with pytest.raises(NicError, match="cut short"):
            codec.decode(data[:length])


def test_every_flipped_bit_is_refused(codec, data):
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(NicError, match="not a nic file" if bit < 32 else "damaged|cut short"):
            codec.decode(damaged)


@pytest.mark.parametrize(
    ("length", "cause"), [(b"\xff" * 6, "over five bytes long"), (b"\0", "an empty block")]
)
def test_a_bad_length_is_blamed_on_damage_if_the_checksum_fails(codec, data, length, cause):
    at = len(files.header_of(data))
    changed = data[:at] + length + data[at + len(length) :]
    with pytest.raises(NicError, match=f"damaged.*{cause}"):
        codec.decode(changed)
    with pytest.raises(NicError, match=cause) as caught:
        codec.decode(files.resealed(changed))
    assert "damaged" not in str(caught.value)


def png():
    file = io.BytesIO()
    Image.new("L", (1, 1)).save(file, "PNG")
    return file.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d + b"\0", "1 stray byte"),
        (lambda d: png(), "a PNG file"),
        (lambda d: files.resealed(d[:4] + b"\4" + d[5:]), "version 4.*upgrade"),
        (lambda d: files.resealed(d[:5] + b"\x80" + d[6:]), "flag"),
        (lambda d: files.with_header(d, model_id="ab" * 8), "needs model abababababababab"),
        (lambda d: files.with_header(d, width=0), "no pixels"),
        (lambda d: files.with_header(d, width=41), "fail their check"),
        (lambda d: files.with_header(d, quality=10001), "over 100"),
        (lambda d: files.with_header(d, epsilon_code=255), "epsilon"),
        (lambda d: files.with_header(d, stage_codes=bytes([0, 255])), "epsilon"),
        (lambda d: files.with_header(d, tile=(41, 32)), "do not suit"),
        (lambda d: files.with_header(d, engine_id="cd" * 8), "engines cdcdcdcdcdcdcdcd"),
    ],
)
def test_each_fault_has_its_own_error(codec, data, change, message):
    with pytest.raises(NicError, match=message):
        codec.decode(change(data))


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"width": 60_000, "height": 60_000}, "--max-pixels"),
        ({"width": 1 << 27, "height": 1}, "a side may be"),
        ({"width": 16_000, "height": 16_000}, "do not suit"),
        ({"width": 16_000, "height": 16_000, "tile": (1, 1)}, "fewer tiles"),
    ],
)
def test_a_small_file_that_claims_a_huge_picture_is_refused_before_any_work(
    codec, data, claim, message
):
    huge = files.with_header(data, **claim)
    tracemalloc.start()
    try:
        for partial in (False, True):
            with pytest.raises(NicError, match=message):
                codec.decode(huge, partial=partial)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_metadata_that_unpacks_past_the_limit_is_refused(codec, data):
    plain, bomb = codec.encode(photo(8, 8), lossless=False), zlib.compress(bytes(17 << 20), 1, -15)
    with pytest.raises(NicError, match="16 MiB"):
        codec.decode(files.with_header(plain, metadata={1: bomb}))


EDITS = st.lists(
    st.tuples(st.integers(4, 9999), st.integers(0, 3), st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


@given(EDITS, st.booleans())
def test_fuzz_past_the_checksum_gives_the_picture_or_an_error(codec, data, edits, partial):
    changed = bytearray(data)
    for at, removed, inserted in edits:
        changed[at % len(changed) : at % len(changed) + removed] = inserted
    with contextlib.suppress(NicError), warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        pixels = codec.decode(files.resealed(bytes(changed)), partial=partial)
        assert notices or gap(pixels[..., :3], codec.decode(data)[..., :3]) == 0


def test_a_prefix_gives_a_picture_that_sharpens(codec):
    pixels = photo(192, 192)
    data, scores = codec.encode(pixels, 80), []
    for share in (0.15, 0.5, 0.9):
        with pytest.warns(Notice, match=r"\d+ of \d+ stages arrived"):
            scores.append(psnr(pixels, codec.decode(data[: int(share * len(data))], partial=True)))
    scores.append(psnr(pixels, codec.decode(data, partial=True)))
    assert np.all(np.diff(scores) > 0)
    with pytest.raises(NicError, match="too little"):
        codec.decode(data[:45], partial=True)


@pytest.mark.filterwarnings("ignore:the file is cut short")
def test_every_prefix_is_a_picture_or_too_short(codec, data):
    outcomes = []
    for length in range(1, len(data)):
        try:
            outcomes.append(codec.decode(data[:length], partial=True).shape)
        except NicError:
            outcomes.append(None)
    first = outcomes.index((24, 40, 4))
    assert first < min(120, len(data) / 2)
    assert None not in outcomes[first:]


def test_damage_in_a_prefix_is_still_found():
    data = bytearray(nicrun.encode(photo(192, 192), 80))
    data[200] ^= 1
    with pytest.raises(NicError, match="fail their check"):
        nicrun.decode(data[:-100], partial=True)
