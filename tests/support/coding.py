"""Tables and symbols for the kernels' tests. These need only numpy."""

import math

import numpy as np

from nicrun import _kernels

LOW, STEP, COUNT = math.log(0.11) - 0.0615, 0.123, 64
BINS = _kernels.Bins(0, COUNT, LOW, STEP)
WIDTHS = (0, 256, 512)  # Of the coders' registers. One that is missing here runs as the next below.


def _gaussian(scale):
    reach = math.ceil(5 * scale)
    cdf = [math.erf((k - 0.5) / scale / math.sqrt(2)) / 2 for k in range(-reach, reach + 2)]
    counts = np.append(np.maximum(1, np.diff(cdf) * (65535 - len(cdf))).astype(int), 1)
    counts[reach] += 65536 - counts.sum()
    return -reach, counts


def tables_of(rows):
    return _kernels.Tables(
        np.concatenate([counts for _, counts in rows]).astype(np.uint16),
        np.array([len(counts) for _, counts in rows], np.int32),
        np.array([lowest for lowest, _ in rows], np.int32),
    )


ROWS = [_gaussian(math.exp(LOW + (i + 0.5) * STEP)) for i in range(COUNT)]
TABLES = tables_of(ROWS)


def draw(seed, count, highest=3.0):
    """log(scale), and symbols that follow it."""
    random = np.random.default_rng(seed)
    log_scales = random.uniform(-2.5, highest, count).astype(np.float32)
    return log_scales, random.normal(0, np.exp(log_scales)).round().astype(np.int32)


def encode(runs, epsilon=1e-4, simd=512, lanes=0):
    encoder = _kernels.Encoder(TABLES, epsilon, 7, simd)
    for log_scales, symbols in runs:
        encoder.put_scaled(BINS, log_scales, symbols)
    return encoder.finish(lanes)


def decode(stream, all_log_scales, epsilon=1e-4, simd=512):
    """Each run's symbols, and whether the stream checked out."""
    decoder = _kernels.Decoder(TABLES, stream, epsilon, 7, simd)
    runs = [np.empty(len(log_scales), np.int32) for log_scales in all_log_scales]
    for log_scales, out in zip(all_log_scales, runs, strict=True):
        decoder.get_scaled(BINS, log_scales, out)
    return runs, decoder.finished()
