"""A small network that runs on each value of a map by itself, along a fifth axis."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .program import Node, Op, derived
from .values import Stacked, as_map, as_weights, is_point, need


@dataclass(frozen=True)
class Deep:
    """(1, C, H, W, K), or (C * H * W, K), as K maps."""

    maps: tuple[Node, ...]


def _maps(x: Any) -> tuple[Node, ...]:
    need(isinstance(x, Deep) or (isinstance(x, Stacked) and x.axis == 3))
    return tuple(x.maps)


def _linear(bias: Any, x: Any, matrix: Any) -> Deep:
    def unit(column: Sequence[float], offset: float) -> Node:
        terms = (
            derived(Op.MULTIPLY, one, as_map(float(w)))
            for one, w in zip(_maps(x), column, strict=True)
        )
        return functools.reduce(lambda a, b: derived(Op.ADD, a, b), terms, as_map(float(offset)))

    return Deep(tuple(map(unit, as_weights(matrix).T, as_weights(bias))))


def _selected(x: Any, dim: int, index: int = 0) -> Node:
    need(dim in (4, -1))
    return _maps(x)[index]


def rule(
    name: str, args: Sequence[Any], shape: Sequence[int], usual: dict[str, Callable[..., Any]]
) -> Any:
    """What the operator gives, or None if it has no such operand or result."""
    x, adds_axis = args[0], len(shape) == 5 and shape[4] == 1
    if (
        isinstance(x, Node)
        and adds_axis
        and (name == "expand" if is_point(x) else name in ("unsqueeze", "view"))
    ):
        return Deep((x,))
    if name == "cat" and isinstance(x[0], Deep):
        need(args[1] in (4, -1))
        return Deep(tuple(one for part in x for one in _maps(part)))
    if name == "addmm" and isinstance(args[1], Deep):
        return _linear(*args)
    if name == "view" and isinstance(x, Deep | Stacked) and len(shape) in (2, 5):
        need(shape[-1] == len(x.maps))
        return Deep(_maps(x))
    if not isinstance(x, Deep):
        return None
    if name in ("select", "squeeze"):
        return _selected(*args)
    if name == "view":
        need(len(x.maps) == 1 and len(shape) == 4)
        return x.maps[0]
    need(name in ("relu", "leaky_relu", "gelu", "sigmoid", "tanh", "detach", "alias"))
    return Deep(tuple(usual[name](one, *args[1:]) for one in x.maps))
