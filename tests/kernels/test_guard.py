import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import coding
from support.coding import BINS, COUNT, LOW, STEP


def near_edges(seed, count, epsilon):
    """Two backends' log(scale), at most epsilon apart and all within 3 epsilon of an edge."""
    random = np.random.default_rng(seed)
    edges = LOW + STEP * random.integers(COUNT + 1, size=count)
    ours = (edges + random.uniform(-3, 3, count) * epsilon).astype(np.float32)
    theirs = (ours + random.choice([-epsilon, epsilon], count)).astype(np.float32)
    too_far = np.abs(theirs.astype(np.float64) - ours) > epsilon
    theirs[too_far] = np.nextafter(theirs, ours)[too_far]
    return ours, theirs, random.integers(-1, 2, count).astype(np.int32)


@given(
    st.integers(0, 9999),
    st.integers(1, 3000),
    st.floats(1e-6, 1e-2),
    st.sampled_from(coding.WIDTHS),
)
def test_scales_that_differ_by_epsilon_decode_alike(seed, count, epsilon, simd):
    ours, theirs, symbols = near_edges(seed, count, epsilon)
    stream = coding.encode([(ours, symbols)] * 2, epsilon, simd=0 if simd else 512)
    decoded, sound = coding.decode(stream, [theirs] * 2, epsilon, simd)
    assert sound
    assert np.array_equal(decoded, [symbols] * 2)


def test_without_the_guard_they_do_not_and_the_check_says_so():
    ours, theirs, symbols = near_edges(0, 1000, 1e-4)
    (decoded,), sound = coding.decode(coding.encode([(ours, symbols)], 0), [theirs], 0)
    assert not np.array_equal(decoded, symbols)
    assert not sound


@pytest.mark.parametrize("count", [10, 300, 20_000])
def test_a_guarded_position_costs_little_over_a_bit(count):
    edges = (LOW + STEP * np.random.default_rng(0).integers(1, COUNT, count)).astype(np.float32)
    run = [(edges, np.zeros(count, np.int32))]
    cost = len(coding.encode(run, 1e-4, lanes=1)) - len(coding.encode(run, 0, lanes=1))
    assert count / 8 - 1 <= cost <= 1.12 * count / 8 + 2


def test_scales_beyond_the_tables_cost_the_guard_nothing():
    extremes = np.tile(np.array([-np.inf, -50, LOW, 50, np.inf, np.nan], np.float32), 100)
    run = [(extremes, np.ones(600, np.int32))]
    assert coding.encode(run, 1e-3) == coding.encode(run, 0) == coding.encode(run, 1e-3, simd=0)


def test_an_epsilon_too_wide_for_the_bins_is_refused():
    with pytest.raises(ValueError, match="eighth"):
        BINS.margin(STEP / 4)
