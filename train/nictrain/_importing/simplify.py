"""Build a graph in which equal nodes are one, and roundabout ways are short.

That makes the encoder's priors the decoder's, finds the rounding in a straight-through estimator,
and shows what a part of a tensor that was filled piece by piece really depends on.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .graph import Node, in_order
from .sizes import Int, at_least, divided


class Builder:
    def __init__(self) -> None:
        self._known: dict[object, Node] = {}

    def add(self, node: Node) -> Node:
        """The node's inputs must be this builder's."""
        key = node.op, node.args, node.options, node.pick, node.shape, node.dtype
        if key not in self._known:
            rule = _RULES.get(node.op)
            self._known[key] = (rule and not node.options and rule(self, node)) or node
        return self._known[key]

    def make(self, op: str, *args: Any, like: Node, **changes: Any) -> Node:
        """With the shape, type and source of `like`, but for the changes."""
        return self.add(replace(like, op=op, args=args, options=(), pick=None, **changes))

    def rebuilt(self, root: Node, replacing: Mapping[Node, Node]) -> Node:
        new: dict[Node, Node] = {}
        for node in in_order([root], replacing.__contains__):
            if node in replacing:
                new[node] = replacing[node]
            elif all(new[source] is source for source in node.inputs):
                new[node] = node
            else:
                new[node] = self.add(node.on(new.__getitem__))
        return new[root]

    def full(self, like: Node, value: float = 0, **changes: Any) -> Node:
        return self.make("full", changes.get("shape", like.shape), value, like=like, **changes)

    def reshape(self, x: Node, shape: tuple[Int, ...]) -> Node:
        return self.make("reshape", x, shape, like=x, shape=shape)

    def slice(self, x: Node, dim: int, start: Int, end: Int) -> Node:
        return self.make("slice", x, dim, start, end, 1, like=x, shape=sized(x, dim, end - start))

    def cat(self, parts: Sequence[Node], dim: int) -> Node:
        total = sum((part.shape[dim] for part in parts[1:]), parts[0].shape[dim])
        return self.make("cat", tuple(parts), dim, like=parts[0], shape=sized(parts[0], dim, total))


def sized(x: Node, dim: int, size: Int) -> tuple[Int, ...]:
    return (*x.shape[:dim], size, *x.shape[dim + 1 :])


def _is(x: Any, op: str) -> bool:
    return isinstance(x, Node) and x.op == op and not x.options


def _equals(x: Any, value: float) -> bool:
    return x.args[1] == value if _is(x, "full") else isinstance(x, int | float) and x == value


def _is_whole(x: Node) -> bool:
    while x.op in ("reshape", "slice", "permute"):
        x = x.args[0]
    return _is(x, "round") or x.op in ("symbols", "decoded")


def _as_float(x: Any) -> Any:
    """Symbols are kept as floats, however often their code makes them ints and back."""
    narrowed = _is(x, "cast") and x.dtype.itemsize > 1 and _is_whole(x.args[0])
    return x.args[0] if narrowed else x


def _if_alike(x: Any, node: Node) -> Node | None:
    return x if isinstance(x, Node) and (x.shape, x.dtype) == (node.shape, node.dtype) else None


def _arithmetic(rule: Callable[[Builder, Node, Any, Any], Any]) -> Callable[..., Node | None]:
    def apply(builder: Builder, node: Node) -> Node | None:
        plain = tuple(map(_as_float, node.args))
        if plain != node.args and node.dtype.is_floating_point:
            return builder.make(node.op, *plain, like=node)
        return _if_alike(rule(builder, node, *node.args), node) if len(plain) == 2 else None

    return apply


@_arithmetic
def _add(builder: Builder, node: Node, a: Any, b: Any) -> Any:
    for x, y in ((a, b), (b, a)):
        if _equals(y, 0):
            return x
        if _is(x, "sub") and x.args[1] is y:
            return x.args[0]
    return None


@_arithmetic
def _sub(builder: Builder, node: Node, a: Any, b: Any) -> Any:
    if a is b:
        return builder.full(node)
    if _is(a, "add") and b in a.args:
        return a.args[a.args[0] is b]
    if _is(b, "sub") and b.args[0] is a:
        return b.args[1]
    return a if _equals(b, 0) else None


@_arithmetic
def _mul(builder: Builder, node: Node, a: Any, b: Any) -> Any:
    for x, y in ((a, b), (b, a)):
        if _equals(y, 0):
            return builder.full(node)
        if _equals(y, 1):
            return x
    return None


def _round(builder: Builder, node: Node) -> Node | None:
    (x,) = node.args
    if _is(x, "abs"):
        return builder.make("abs", builder.make("round", x.args[0], like=node), like=node)
    return x if _is(x, "round") else None


def _floor(builder: Builder, node: Node) -> Node | None:
    (x,) = node.args
    halfway = _is(x, "add") and _equals(x.args[1], 0.5)
    return builder.make("round", x.args[0], like=node) if halfway else None


def _cast(builder: Builder, node: Node) -> Node | None:
    (x,) = node.args
    if x.op == "full":
        return builder.full(node, x.args[1])
    if _as_float(x) is not x:
        return builder.make("cast", _as_float(x), like=node)
    return _if_alike(x, node)


def _moved(builder: Builder, node: Node) -> Node | None:
    """What holds for a reshape, an expansion and a slice alike."""
    x = node.args[0]
    if x.shape == node.shape:
        return x
    if x.op == "full":
        return builder.full(node, x.args[1])
    if x.op == "cast":
        inner = builder.make(node.op, x.args[0], *node.args[1:], like=node, dtype=x.args[0].dtype)
        return builder.make("cast", inner, like=node)
    return None


def _reshape(builder: Builder, node: Node) -> Node | None:
    x = node.args[0]
    return builder.reshape(x.args[0], node.shape) if x.op == "reshape" else _moved(builder, node)


def _expand(builder: Builder, node: Node) -> Node | None:
    x = node.args[0]
    if x.op == "constant" and x.args[0].tensor().numel() == 1:
        return builder.full(node, x.args[0].tensor().item())
    if [size for size in x.shape if size != 1] == [size for size in node.shape if size != 1]:
        return builder.reshape(x, node.shape)
    return _moved(builder, node)


def _slice(builder: Builder, node: Node) -> Node | None:
    x, dim, start, end, step = node.args
    if x.op == "weave" and (dim, end, step) == (x.args[1], x.shape[dim], len(x.args[0])):
        return x.args[0][start] if start in range(step) else None
    if step == 1 and x.op == "slice" and (x.args[1], x.args[4]) == (dim, 1):
        return builder.slice(x.args[0], dim, x.args[2] + start, x.args[2] + end)
    if step == 1 and x.op == "cat" and x.args[1] == dim:
        parts = _covered(builder, x.args[0], dim, start, end)
        if parts:
            return builder.cat(parts, dim)
    return _moved(builder, node)


def _covered(builder: Builder, parts: Sequence[Node], dim: int, start: Int, end: Int) -> list[Node]:
    """What a slice takes of each part. Empty if which parts those are depends on the size."""
    taken = []
    for part in parts:
        size = part.shape[dim]
        if not at_least(start, size) and not at_least(0, end):
            first = start if at_least(start, 0) else 0 if at_least(0, start) else None
            last = end if at_least(size, end) else size if at_least(end, size) else None
            if first is None or last is None or not at_least(last, first):
                return []
            taken.append(builder.slice(part, dim, first, last))
        start, end = start - size, end - size
    return taken


def _scatter(builder: Builder, node: Node) -> Node | None:
    base, part, dim, start, end, step = node.args
    size = base.shape[dim]
    if step == 1:
        before, after = builder.slice(base, dim, 0, start), builder.slice(base, dim, end, size)
        return builder.cat([before, part, after], dim)
    if end != size or start not in range(step) or divided(size, step) is None:
        return None
    strands = [builder.make("slice", base, dim, i, size, step, like=part) for i in range(step)]
    strands[start] = part
    return builder.make("weave", tuple(strands), dim, node.shape, like=node)


def _cat(builder: Builder, node: Node) -> Node | None:
    parts, dim = node.args
    filled = [part for part in parts if part.shape[dim] != 0]
    if len(filled) == 1:
        return builder.make("cast", filled[0], like=node)
    return (
        builder.make("cat", tuple(filled), dim, like=node) if 0 < len(filled) < len(parts) else None
    )


_RULES: dict[str, Callable[[Builder, Node], Node | None]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "round": _round,
    "floor": _floor,
    "cast": _cast,
    "reshape": _reshape,
    "expand": _expand,
    "slice": _slice,
    "scatter": _scatter,
    "cat": _cat,
}
