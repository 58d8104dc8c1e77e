"""A pack's part in few bytes: floats that are exact halves, and runs that an earlier part has."""

from collections.abc import Iterator, Mapping

import numpy as np

from nicrun._for_export import packing

_PLAIN, _HALVES, _BORROWED = range(3)
_LEAST_HALVES = 16  # Fewer would not pay for their record.
_SAMPLE, _LEAST_BORROWED = 64, 256  # In bytes.


def records(content: bytes, lenders: Mapping[str, bytes]) -> bytes:
    """A lender must not borrow itself."""
    parts, done = [packing.numbers(len(content))], 0
    for start, end, name, place in _shared_runs(content, lenders):
        parts += _own(content[done:start])
        parts.append(packing.numbers(_BORROWED, end - start, place) + packing.named(name))
        done = end
    return b"".join([*parts, *_own(content[done:])])


def _alike(a: np.ndarray, b: np.ndarray) -> int:
    """How many bytes the two start with."""
    size = min(len(a), len(b))
    return int(np.append(a[:size] != b[:size], True).argmax())


def _shared_runs(
    content: bytes, lenders: Mapping[str, bytes]
) -> Iterator[tuple[int, int, str, int]]:
    """Each one's start and end, and where it is in which lender. A long one holds a sample."""
    samples = {
        lent[at : at + _SAMPLE]: (name, at)
        for name, lent in lenders.items()
        for at in range(0, len(lent) - _SAMPLE, 4 * _LEAST_BORROWED)
    }
    own, done = np.frombuffer(content, np.uint8), 0
    starts = np.ndarray(max(len(content) - _SAMPLE, 0), "<u8", content, strides=1)
    known = np.frombuffer(b"".join(sample[:8] for sample in samples if any(sample[:8])), "<u8")
    for at in np.flatnonzero(np.isin(starts, known)).tolist():
        if at >= done and (found := samples.get(content[at : at + _SAMPLE])):
            (name, place), lent = found, np.frombuffer(lenders[found[0]], np.uint8)
            back = _alike(own[done:at][::-1], lent[:place][::-1])
            if back + (ahead := _alike(own[at:], lent[place:])) >= _LEAST_BORROWED:
                yield at - back, (done := at + ahead), name, place - back


def _runs_of_halves(content: bytes) -> Iterator[tuple[int, int]]:
    """At any alignment, as an ONNX graph has none."""
    for shift in range(min(4, len(content))):
        floats = np.frombuffer(content, "<f4", (len(content) - shift) // 4, shift)
        with np.errstate(all="ignore"):  # By bits, as a process may take denormals for zero.
            back = floats.astype("<f2").astype("<f4")
            exact = (back.view("<u4") == floats.view("<u4")) & ~np.isnan(back)
        edges = np.flatnonzero(np.diff(exact, prepend=False, append=False)).reshape(-1, 2)
        long = edges[edges[:, 1] - edges[:, 0] >= _LEAST_HALVES]
        yield from map(tuple, (shift + 4 * long).tolist())


def _own(content: bytes) -> Iterator[bytes]:
    def plain(run: bytes) -> bytes:
        return run and packing.numbers(_PLAIN, len(run)) + run

    done = 0
    for start, end in sorted(_runs_of_halves(content)):
        start += -(-max(done - start, 0) // 4) * 4
        if end - start >= 4 * _LEAST_HALVES:
            halves = np.frombuffer(content[start:end], "<f4").astype("<f2").tobytes()
            yield plain(content[done:start]) + packing.numbers(_HALVES, end - start) + halves
            done = end
    yield plain(content[done:])
