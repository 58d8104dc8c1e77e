import hashlib
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nicrun import _kernels
from support import coding
from support.coding import BINS, LOW, ROWS, STEP, TABLES

INT32 = st.integers(-(2**31), 2**31 - 1)
LANES = st.sampled_from([0, 1, 2, 4, 8, 16, 32])


@given(
    st.lists(st.integers(0, 5000), max_size=4),
    st.lists(INT32, max_size=20),
    LANES,
    st.integers(0, 999),
)
def test_all_coders_give_the_same_bytes_and_get_every_symbol_back(sizes, outliers, lanes, seed):
    runs = [coding.draw(seed + i, size) for i, size in enumerate(sizes)]
    for _, symbols in runs:
        if len(symbols):
            symbols[np.random.default_rng(seed).integers(len(symbols), size=len(outliers))] = (
                outliers
            )
    stream = coding.encode(runs, lanes=lanes)
    assert stream == coding.encode(runs, lanes=lanes, simd=0)
    for simd in coding.WIDTHS:
        decoded, sound = coding.decode(stream, [scales for scales, _ in runs], simd=simd)
        assert sound
        assert all(np.array_equal(out, run[1]) for out, run in zip(decoded, runs, strict=True))


@given(
    st.sets(st.integers(1, 65535), min_size=1, max_size=40),
    st.integers(-45, 5) | st.integers(-(2**31), 2**31 - 50),
    st.lists(INT32, max_size=8),
    LANES,
)
def test_any_table_codes_any_int32(cuts, lowest, others, lanes):
    tables = coding.tables_of([(lowest, np.diff([0, *sorted(cuts), 65536]))] * 2)
    inside = lowest + np.random.default_rng(0).integers(len(cuts), size=300)
    symbols = np.tile(np.array([*inside, *others, -(2**31), 2**31 - 1], np.int32), 2)
    encoder = _kernels.Encoder(tables, 0)
    encoder.put_channels(0, 2, symbols)
    for simd in coding.WIDTHS:
        decoder = _kernels.Decoder(tables, encoder.finish(lanes), 0, simd=simd)
        decoder.get_channels(0, 2, out := np.empty_like(symbols))
        assert np.array_equal(out, symbols)
        assert decoder.finished()


@pytest.mark.parametrize("simd", coding.WIDTHS)
def test_a_run_may_use_more_tables_than_the_registers_hold(simd):
    tables = coding.tables_of(
        [(-2, np.array([t + 1, 900, 60000 - t, 4000, 635])) for t in range(200)]
    )
    symbols = np.random.default_rng(0).integers(-3, 3, 190 * 40, np.int32)
    encoder = _kernels.Encoder(tables, 0)
    encoder.put_channels(10, 190, symbols)
    decoder = _kernels.Decoder(tables, encoder.finish(32), 0, simd=simd)
    decoder.get_channels(10, 190, out := np.empty_like(symbols))
    assert np.array_equal(out, symbols)


@pytest.mark.parametrize("highest", [-1.5, 0.0, 4.0])
def test_the_size_is_near_the_ideal_and_constrictions(highest):
    constriction = pytest.importorskip("constriction")
    log_scales, symbols = coding.draw(1, 300_000, highest)
    indices = np.clip((log_scales - LOW) // STEP, 0, 63)
    ideal, theirs = 0.0, constriction.stream.stack.AnsCoder()
    for index, (lowest, counts) in enumerate(ROWS):
        shifted = symbols[indices == index] - lowest
        assert shifted.size == 0 or 0 <= shifted.min() <= shifted.max() < len(counts) - 1
        ideal -= np.log2(counts[shifted] / 65536).sum() / 8
        model = constriction.stream.model.Categorical(counts / 65536, perfect=False)
        theirs.encode_reverse(shifted, model)
    size = len(coding.encode([(log_scales, symbols)], epsilon=0))
    assert ideal * 0.999 < size < ideal * 1.006 + 16
    assert size < theirs.num_bits() / 8 * 1.006 + 16


def test_the_stream_is_pinned():
    positions = np.arange(3000)
    symbols = (positions**2 % 23 - 11).astype(np.int32)
    symbols[::500] = 100_000
    tables = coding.tables_of(
        [(-11, np.array([2800] * 23 + [1136])), (-1, np.array([9, 65000, 500, 27]))]
    )
    encoder = _kernels.Encoder(tables, 1e-2, 1234)
    encoder.put_scaled(
        _kernels.Bins(0, 2, 0, 1), (positions % 256 / 128).astype(np.float32), symbols
    )
    assert hashlib.sha256(encoder.finish()).hexdigest()[:16] == "1436de3462353625"


@given(st.data(), st.sampled_from(coding.WIDTHS), st.sampled_from([8, 32]))
def test_a_changed_stream_never_passes_with_other_symbols(data, simd, lanes):
    log_scales, symbols = coding.draw(2, 3000)
    stream = bytearray(coding.encode([(log_scales, symbols)], lanes=lanes))
    stream[data.draw(st.integers(0, len(stream) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        (out,), sound = coding.decode(bytes(stream), [log_scales], simd=simd)
    except _kernels.BadStream:
        return
    assert not sound or np.array_equal(out, symbols)


@pytest.mark.parametrize(
    ("counts", "why"),
    [
        ([65535], "needs a value"),
        ([0, 1, 65535], "zero"),
        ([5, 5], "add up"),
        ([65535] * 2, "add up"),
    ],
)
def test_a_bad_table_is_refused(counts, why):
    with pytest.raises(ValueError, match=why):
        coding.tables_of([(0, np.array(counts))])


def test_a_run_that_does_not_fit_is_refused():
    log_scales, symbols = coding.draw(0, 10)
    decoder = _kernels.Decoder(TABLES, coding.encode([(log_scales, symbols)]), 0)
    with pytest.raises(ValueError, match="does not exist"):
        decoder.get_scaled(_kernels.Bins(1, 64, LOW, STEP), log_scales, symbols)
    with pytest.raises(ValueError, match="does not exist"):
        decoder.get_channels(60, 5, symbols)
    with pytest.raises(ValueError, match="differ in size"):
        decoder.get_scaled(BINS, log_scales, symbols[:5])
    with pytest.raises(TypeError):
        decoder.get_scaled(BINS, log_scales[:5], symbols[::2])


def test_other_threads_run_while_a_stream_is_decoded():
    """With switching off, this thread gets the GIL back only when the other lets go of it."""
    log_scales, symbols = coding.draw(0, 1_000_000)
    stream, out, calls = coding.encode([(log_scales, symbols)]), np.empty_like(symbols), []

    def decode():
        while len(calls) < 100 and "stop" not in calls:
            _kernels.Decoder(TABLES, stream, 0, simd=0).get_scaled(BINS, log_scales, out)
            calls.append("decoded")

    interval, thread = sys.getswitchinterval(), threading.Thread(target=decode)
    sys.setswitchinterval(1000)
    try:
        thread.start()
        calls.append("stop")
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert calls.index("stop") < 100
