"""The bytes of a bundle's tables.bin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._errors import NicError

TOTAL = 1 << 16


class Table(NamedTuple):
    lowest: int
    frequencies: np.ndarray  # For lowest, lowest + 1, ..., and last the escape.


def pack(tables: Sequence[Table]) -> bytes:
    lengths = [len(table.frequencies) for table in tables]
    head = np.array([len(tables), *lengths, *(table.lowest for table in tables)], "<i4")
    return head.tobytes() + np.concatenate([t.frequencies for t in tables]).astype("<u2").tobytes()


def unpack(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All the frequencies, and each table's length and lowest value."""
    count = int.from_bytes(data[:4], "little")
    lengths, lowest = np.frombuffer(data, "<i4", 2 * count, 4).astype(np.int32).reshape(2, count)
    return np.frombuffer(data, "<u2", offset=4 + 8 * count).astype(np.uint16), lengths, lowest


def load(data: bytes) -> _kernels.Tables:
    try:
        return _kernels.Tables(*unpack(data))
    except ValueError as error:
        raise NicError(f"tables.bin is not valid: {error}") from None
