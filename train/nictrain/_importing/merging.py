"""Merge traces at several sizes, and at each level of quality, into one graph that serves all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from . import sizes
from .graph import Constant, Node, RefusalError, SizeError, UnlikeError, in_order, leaves, mapped
from .replay import Replay
from .simplify import Builder

Roots = Sequence[Node]
_TAKE_TENSORS_FOR_NUMBERS = {"add", "sub", "mul", "div", "pow", "full", "lerp"}


def _given(node: Node) -> list[Any]:
    return list(leaves((node.args, node.options, node.shape)))


def _form(node: Node) -> object:
    return node.op, node.pick, node.dtype, tuple(isinstance(x, Node) for x in _given(node))


class _Listing:
    """A trace's nodes in order, each with what it is given: numbers, and its inputs' places."""

    def __init__(self, roots: Roots) -> None:
        self.nodes = in_order(roots)
        self._places = {node: place for place, node in enumerate(self.nodes)}

    def given(self, place: int) -> list[Any]:
        return _given(self.nodes[place])

    def form(self, place: int) -> object:
        if place >= len(self.nodes):
            return None
        node = self.nodes[place]
        return _form(node), [self._places[source] for source in node.inputs]

    def parting(self, other: "_Listing") -> Node | None:
        """The first node at which the two take different ways."""
        return next((n for i, n in enumerate(self.nodes) if self.form(i) != other.form(i)), None)


def require_alike(first: Roots, other: Roots) -> None:
    if node := _Listing(first).parting(_Listing(other)):
        raise UnlikeError(
            f"{node.source} runs other operators for another picture; look for a loop over "
            "positions, a branch on a size or on the data, or a tensor kept from an earlier call"
        )


def _counterparts(roots: Roots, by_level: Sequence[Roots]) -> dict[Node, Sequence[Node]]:
    """What each node is at every level. What depends on no picture may be made in other ways."""
    found: dict[Node, Sequence[Node]] = {}
    waiting = list(zip(roots, *by_level, strict=False))
    while waiting:
        node, *others = waiting.pop()
        alike = len({_form(x) for x in (node, *others)}) == 1
        if node not in found and alike:
            waiting += zip(*(x.inputs for x in (node, *others)), strict=True)
        differs = found.setdefault(node, others) != others or not alike
        if (differs and any(x.needs for x in others)) or len({*map(len, by_level)}) > 1:
            raise RefusalError(
                f"{node.source} runs other operators at another level; export each level by "
                "itself, with --levels and one value"
            )
    return found


def merge(
    builder: Builder,
    net: nn.Module,
    by_size: Sequence[Roots],
    least: int,
    by_level: Sequence[Roots],
) -> list[Node]:
    """The traces are at `sizes.grids(least)`, and those of the levels at the first of these."""
    traces, counterparts = [_Listing(r) for r in by_size], _counterparts(by_size[0], by_level)
    new: dict[Node, Node] = {}
    for place, node in enumerate(traces[0].nodes):
        columns = zip(*(trace.given(place) for trace in traces), strict=True)
        given = [new[c[0]] if isinstance(c[0], Node) else _fitted(node, c, least) for c in columns]
        merged = _with(node, given)
        nodes = counterparts.get(node, [node])
        alike = len(set(map(_form, nodes))) == 1
        varying = {
            index: column
            for index, column in enumerate(zip(*map(_given, nodes), strict=True) if alike else ())
            if not isinstance(column[0], Node) and len(set(column)) > 1
        }
        if varying or not alike:
            merged = _by_level(builder, net, merged, nodes, given, varying)
        new[node] = builder.add(merged)
    return [new[root] for root in by_size[0]]


def _with(node: Node, given: Sequence[Any]) -> Node:
    items = iter(given)
    args, options, shape = mapped((node.args, node.options, node.shape), lambda _: next(items))
    return replace(node, args=args, options=options, shape=shape)


def _fitted(node: Node, values: Sequence[Any], least: int) -> Any:
    if all(value == values[0] for value in values):
        return values[0]
    if all(isinstance(value, int | float) and float(value).is_integer() for value in values):
        found = sizes.fit([int(value) for value in values], least)
        if found is not None:
            return found
    if node.op == "constant":
        raise RefusalError(
            f"{node.source} takes a tensor that was made outside PyTorch, and differs from one "
            "picture to the next; make it with PyTorch's own functions"
        )
    raise SizeError(
        f"{node.source} gives {node.op} a number that follows the picture in a way that no graph "
        f"can ({', '.join(map(str, values))} for five sizes)"
    )


def _by_level(
    builder: Builder,
    net: nn.Module,
    merged: Node,
    nodes: Sequence[Node],
    given: list[Any],
    varying: dict[int, tuple[Any, ...]],
) -> Node:
    """What differs between levels becomes a row of a table."""

    def lookup(rows: Sequence[torch.Tensor], like: Node) -> Node:
        table = Constant.of(torch.stack([row.flatten() for row in rows]))
        return builder.make("lookup", table, like=like)

    if len({node.shape for node in nodes}) == 1:
        if merged.needs <= {"level"} and not any(node.needs for node in nodes):
            replay = Replay(net, sizes.Extent(1, 1), torch.ones(1, 1, 1, 1))
            return lookup([replay.values([node], {})[node] for node in nodes], merged)
        if varying and merged.op in _TAKE_TENSORS_FOR_NUMBERS:
            number = Node("number", (), (), source=merged.source)
            for index, column in varying.items():
                given[index] = lookup([torch.tensor(float(value)) for value in column], number)
            return _with(merged, given)
    raise RefusalError(
        f"{merged.source} has other settings for {merged.op} at each level; "
        "export each level by itself, with --levels and one value"
    )
