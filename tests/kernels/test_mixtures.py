import numpy as np
import pytest
from scipy.stats import norm

from nicexport._bundle import tables
from nicrun import _kernels
from nictrain import Gaussian, Stage

COUNT, COMPONENTS, EPSILON = 20_000, 3, 1e-4


@pytest.fixture(scope="module")
def coder():
    density = Gaussian(highest=16, count=40, whole=True, components=COMPONENTS)
    built, ((_, bins, _),) = tables.build([Stage(density, None, None, None)], [1])
    frequencies = np.concatenate([table[1] for table in built]).astype(np.uint16)
    lengths, lowest = (
        np.array(x, np.int32) for x in zip(*((len(t[1]), t[0]) for t in built), strict=True)
    )
    return _kernels.Tables(frequencies, lengths, lowest), _kernels.Bins(
        0, bins.count, bins.low, bins.step, bins.shifts, COMPONENTS
    )


def drawn():
    random = np.random.default_rng(0)
    shape = COMPONENTS, COUNT
    scales, means = np.exp(random.uniform(-1, 1.5, shape)), random.normal(0, 9, shape)
    weights = random.dirichlet([0.5] * COMPONENTS, COUNT).T
    chosen = (random.random(COUNT) > weights.cumsum(0)).sum(0), np.arange(COUNT)
    symbols = random.normal(means[chosen], scales[chosen]).round().astype(np.int32)
    masses = norm.cdf(symbols + 0.5, means, scales) - norm.cdf(symbols - 0.5, means, scales)
    guide = np.concatenate([np.log(scales), np.log(weights), means]).astype(np.float32)
    return guide, symbols, -np.log2((weights * masses).sum(0)).sum() / 8


def test_far_apart_components_cost_what_their_mixture_says(coder):
    guide, symbols, size = drawn()
    encoder = _kernels.Encoder(coder[0], EPSILON)
    encoder.put_scaled(coder[1], guide, symbols)
    assert size < len(encoder.finish()) < 1.015 * size


@pytest.mark.parametrize("lanes", [1, 32])
def test_any_symbols_come_back_from_a_guide_within_epsilon(coder, lanes):
    guide, symbols, _ = drawn()
    symbols[:4] = -(2**31), 2**31 - 1, 70, -70
    guide[:, 4:7] = -np.inf, np.inf, 1e9
    encoder = _kernels.Encoder(coder[0], EPSILON)
    for _ in range(2):
        encoder.put_scaled(coder[1], guide, symbols)
    decoder, out = (
        _kernels.Decoder(coder[0], encoder.finish(lanes), EPSILON),
        np.empty_like(symbols),
    )
    for seed in range(2):
        errors = np.random.default_rng(seed).choice([-0.9, 0.9], guide.shape) * EPSILON
        decoder.get_scaled(coder[1], (guide + errors).astype(np.float32), out)
        assert np.array_equal(out, symbols)
    assert decoder.finished()
