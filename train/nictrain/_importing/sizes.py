"""Whole numbers that follow the picture: a + b·h + c·w + d·h·w, for h by w cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Grid = tuple[int, int]


@dataclass(frozen=True)
class Size:
    terms: tuple[int, ...]  # a, b, c and d. One of the last three is not zero.

    def __add__(self, other: "Int") -> "Int":
        return _of([x + y for x, y in zip(self.terms, _terms(other), strict=True)])

    __radd__ = __add__

    def __mul__(self, factor: int) -> "Int":
        return _of([x * factor for x in self.terms])

    def __sub__(self, other: "Int") -> "Int":
        return self + other * -1

    def __rsub__(self, other: int) -> "Int":
        return self * -1 + other


Int = int | Size


def _of(terms: Sequence[int]) -> Int:
    return Size(tuple(terms)) if any(terms[1:]) else terms[0]


def _terms(value: Int) -> tuple[int, ...]:
    return value.terms if isinstance(value, Size) else (value, 0, 0, 0)


def divided(value: Int, divisor: int) -> Int | None:
    """None unless it divides evenly at every size."""
    terms = _terms(value)
    return None if any(x % divisor for x in terms) else _of([x // divisor for x in terms])


def product(one: Int, other: Int) -> Int:
    """Of sizes that do not both follow the rows, or both the columns."""
    (a, b, c, d), (e, f, g, h) = _terms(one), _terms(other)
    return _of([a * e, a * f + b * e, a * g + c * e, a * h + d * e + b * g + c * f])


def at_least(value: Int, other: Int) -> bool:
    """At every size."""
    a, b, c, d = _terms(value - other)
    return min(a + b + c + d, b + d, c + d, d) >= 0


def per_cell(shape: Sequence[Int]) -> Grid | None:
    """The rows and columns that a map (1, C, H, W) has in each cell. None for any other shape."""
    if len(shape) != 4 or shape[0] != 1 or not isinstance(shape[1], int):
        return None
    down, across = _terms(shape[2]), _terms(shape[3])
    fits = down == (0, down[1], 0, 0) and across == (0, 0, across[2], 0)
    return (down[1], across[2]) if fits and down[1] and across[2] else None


def grids(least: int) -> list[Grid]:
    """Four that settle a formula, and a fifth that tests it."""
    return [(least + h, least + w) for h, w in ((0, 0), (0, 1), (1, 0), (1, 1), (2, 3))]


def fit(values: Sequence[int], least: int) -> Int | None:
    """From its values at `grids(least)`. None if no formula gives them all."""
    first, wider, taller, both, last = values
    d = both - wider - taller + first
    b, c = taller - first - d * least, wider - first - d * least
    found = _of([first - (b + c) * least - d * least**2, b, c, d])
    return found if Extent(*grids(least)[-1]).of(found) == last else None


class Extent(NamedTuple):
    """The size of a map that has `per` rows and columns in each cell.

    While PyTorch traces a graph, its sizes are tensors, and so is whatever follows from them.
    """

    rows: Any
    columns: Any
    per: Grid = (1, 1)

    def of(self, value: Int) -> Any:
        total, b, c, d = _terms(value)
        down, across = self.per
        if b:
            total = total + b // down * self.rows
        if c:
            total = total + c // across * self.columns
        if d:
            total = total + d // (down * across) * self.rows * self.columns
        return total
