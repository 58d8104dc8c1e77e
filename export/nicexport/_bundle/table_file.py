"""The bytes of a bundle's tables.bin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TOTAL = 1 << 16


class Table(NamedTuple):
    lowest: int
    frequencies: np.ndarray  # For lowest, lowest + 1, ..., and last the escape.


def pack(tables: Sequence[Table]) -> bytes:
    lengths = [len(table.frequencies) for table in tables]
    head = np.array([len(tables), *lengths, *(table.lowest for table in tables)], "<i4")
    return head.tobytes() + np.concatenate([t.frequencies for t in tables]).astype("<u2").tobytes()
