"""One spelling for each of the things that PyTorch can spell in many ways."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .graph import Node, Source, mapped

_SAME = {"alias", "clone", "contiguous", "detach", "lift_fresh", "lift_fresh_copy", "positive"}
_SAME |= {"resolve_conj", "resolve_neg", "_autocast_to_full_precision"}
_DROPOUTS = {"dropout", "feature_dropout", "alpha_dropout"}
_CASTS = {"to", "_to_copy", "type_as"}
_RESHAPES = {"view", "reshape", "_unsafe_view", "_reshape_alias", "view_as", "reshape_as"}
_RESHAPES |= {"flatten", "unflatten", "squeeze", "unsqueeze", "ravel"}
_PERMUTES = {"permute", "transpose", "t", "movedim", "moveaxis", "swapaxes", "numpy_T", "mT"}
_EXPANDS = {"expand", "expand_as", "broadcast_to"}
_SPLITS = {"split", "split_with_sizes", "chunk", "tensor_split", "unsafe_split", "unsafe_chunk"}
_FILLS = {"zero": 0, "zeros": 0, "empty": 0, "empty_strided": 0, "ones": 1}
_ALIASES = {
    "concat": "cat",
    "concatenate": "cat",
    "clip": "clamp",
    "multiply": "mul",
    "subtract": "sub",
    "divide": "div",
    "true_divide": "div",
    "absolute": "abs",
}
_PLACEMENT = {"device", "layout", "pin_memory", "memory_format"}


def kind_of(dtype: torch.dtype) -> torch.dtype:
    return torch.float32 if dtype.is_floating_point else dtype


def name_of(func: Any) -> str:
    """Without the mark of an operator that works in place."""
    name = func.overloadpacket.__name__
    name = f"__{name[3:]}" if name.startswith("__i") else name
    name = name if name.endswith("__") else name.removesuffix("_")
    if func.namespace != "aten":
        return f"{func.namespace}.{name}"
    if name in ("max", "min") and func._overloadname == "other":
        return f"{name}imum"
    return _ALIASES.get(name, name)


class Speller:
    """Makes the nodes for one call of an operator."""

    def __init__(self, node_of: Callable[[Tensor], Node], source: Source) -> None:
        self._node_of, self._source = node_of, source

    def nodes(self, func: Any, args: Any, kwargs: Any, results: list[Tensor]) -> list[Node]:
        """One for each result. That of a view has the viewed tensor's node as its first input."""
        name = name_of(func)
        named = {a.name: a.default_value for a in func._schema.arguments}
        named |= dict(zip(named, args, strict=False)) | kwargs
        if name in _SPLITS or name == "unbind":
            return self._parts(self._node_of(args[0]), named["dim"], results)
        if node := self._known(name, func, args, named, results[0]):
            return [node]
        given = mapped(args, self._node_of, Tensor)
        options = [(key, value) for key, value in kwargs.items() if key not in {*_PLACEMENT, "out"}]
        return [
            Node(
                name,
                given,
                tuple(result.shape),
                kind_of(result.dtype),
                mapped(options, self._node_of, Tensor),
                index if len(func._schema.returns) > 1 or len(results) > 1 else None,
                self._source,
            )
            for index, result in enumerate(results)
        ]

    def _node(self, op: str, args: tuple[Any, ...], shape: Any, dtype: torch.dtype) -> Node:
        return Node(op, args, tuple(shape), kind_of(dtype), source=self._source)

    def _known(
        self, name: str, func: Any, args: Any, named: dict[str, Any], result: Tensor
    ) -> Node | None:
        shape, dtype = tuple(result.shape), result.dtype
        filler = name.removeprefix("new_").removesuffix("_like")
        if filler in (*_FILLS, "full", "fill"):
            value = _FILLS.get(filler, named.get("fill_value", named.get("value")))
            if isinstance(value, Tensor):
                return self._spread(self._node_of(value), result)
            return self._node("full", (shape, value), shape, dtype)
        if name == "copy":
            return self._spread(self._node_of(args[1]), result)
        if name == "cat":
            parts = tuple(self._node_of(part) for part in args[0] if part.dim() == len(shape))
            return self._node("cat", (parts, named["dim"] % len(shape)), shape, dtype)
        if not args or not isinstance(args[0], Tensor):
            return None
        x = self._node_of(args[0])
        if name in _SAME or (name in _DROPOUTS and not named["train"]):
            return x
        if name in _CASTS:
            return x if x.dtype == kind_of(dtype) else self._node("cast", (x,), shape, dtype)
        if name in _RESHAPES:
            return self._node("reshape", (x, shape), shape, dtype)
        if name in _EXPANDS:
            return self._node("expand", (x, shape), shape, dtype)
        if name in _PERMUTES:
            marked = torch.empty(tuple(range(2, 2 + len(shape))), device="meta")
            order = tuple(size - 2 for size in func(marked, *args[1:]).shape)
            return self._node("permute", (x, order), shape, dtype)
        if name in ("slice", "narrow", "select"):
            return self._part(name, x, named, shape)
        if name == "index_put" and not named["accumulate"]:
            return self._masked(x, *args[1:3])
        return None

    def _spread(self, x: Node, like: Tensor) -> Node:
        shape = tuple(like.shape)
        spread = self._node("expand", (x, shape), shape, x.dtype)
        return self._node("cast", (spread,), shape, like.dtype)

    def _slice(self, x: Node, dim: int, start: int, end: int, step: int = 1) -> Node:
        shape = [*x.shape[:dim], len(range(start, end, step)), *x.shape[dim + 1 :]]
        return self._node("slice", (x, dim, start, end, step), shape, x.dtype)

    def _part(self, name: str, x: Node, named: dict[str, Any], shape: tuple[int, ...]) -> Node:
        dim = named["dim"] % len(x.shape)
        size: Any = x.shape[dim]
        if name == "slice":
            start, end, step = slice(named["start"], named["end"], named["step"]).indices(size)
            return self._slice(x, dim, start, max(start, end), step)
        if name == "narrow":
            start = int(named["start"]) % size
            return self._slice(x, dim, start, start + named["length"])
        start = named["index"] % size
        return self._node("reshape", (self._slice(x, dim, start, start + 1), shape), shape, x.dtype)

    def _parts(self, x: Node, dim: int, results: list[Tensor]) -> list[Node]:
        dim, start, nodes = dim % len(x.shape), 0, []
        for result in results:
            shape = tuple(result.shape)
            end = start + (shape[dim] if len(shape) == len(x.shape) else 1)
            part = self._slice(x, dim, start, end)
            nodes.append(self._node("reshape", (part, shape), shape, x.dtype))
            start = end
        return nodes

    def _masked(self, x: Node, indices: list[Tensor | None], value: Tensor) -> Node | None:
        """x[mask] = number, as a choice at each position, so that no size follows the data."""
        mask = indices[0]
        if len(indices) > 1 or mask is None or mask.dtype != torch.bool or value.numel() > 1:
            return None
        shape = (*mask.shape, *[1] * (len(x.shape) - mask.dim()))
        where = self._node("reshape", (self._node_of(mask), shape), shape, torch.bool)
        return self._node("where", (where, self._node_of(value), x), x.shape, x.dtype)
