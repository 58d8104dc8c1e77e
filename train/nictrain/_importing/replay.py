"""Compute a graph's nodes with PyTorch, in ways that its ONNX tracer can follow at any size."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .graph import Constant, Node, in_order, leaves
from .sizes import Extent, Size

Values = dict[Node, Tensor]


@dataclass(frozen=True)
class Replay:
    net: nn.Module
    extent: Extent
    lmbda: Tensor  # (1, 1, 1, 1): the level, from 1. It also says which floats and device to use.
    rounds: bool = True

    def values(
        self, roots: Sequence[Node | None], known: Values, kept: Container[Node] = ()
    ) -> Values:
        """Adds the roots to `known`. Of what they need, only the `kept` stays there."""
        nodes = [node for node in in_order(roots, known.__contains__) if node not in known]
        last_use = {source: node for node in nodes for source in node.inputs}
        passing = {node for node in nodes if node not in kept}.difference(roots)
        with self.lmbda.device:
            for node in nodes:
                known[node] = self._value(node, known)
                if (
                    torch.jit.is_tracing()
                    and not node.needs
                    and node.op != "weight"
                    and not node.dtype.is_complex
                ):
                    # A graph gets the result, so what only the weights go into needs no ONNX form.
                    known[node] = torch.from_numpy(known[node].detach().contiguous().numpy())
                for source in passing.intersection(node.inputs):
                    if last_use[source] is node:
                        del known[source]
        return known

    def _value(self, node: Node, known: Values) -> Tensor:
        def given(item: Any) -> Any:
            if isinstance(item, tuple):
                return [given(part) for part in item]
            if isinstance(item, Node):
                return known[item]
            if isinstance(item, Constant):
                return self._in_precision(item.tensor().to(self.lmbda.device))
            if isinstance(item, torch.dtype) and item.is_floating_point:
                return self.lmbda.dtype
            return self.extent.of(item) if isinstance(item, Size) else item

        args = given(node.args)
        if node.op == "weight":
            return reduce(getattr, args[0].split("."), self.net)  # type: ignore[return-value]
        if node.op == "round" and not self.rounds:
            return args[0]
        if node.op == "lookup":
            return looked_up(args[0], self.lmbda).reshape(given(node.shape)).to(given(node.dtype))
        if node.op == "slice":
            x, dim, _, end, _ = node.args
            if isinstance(end, Size) and isinstance(short := end - x.shape[dim], int):
                args[3] = short if short < 0 else None  # A row program knows no sizes.
        if node.op == "cast":
            return args[0].to(given(node.dtype))
        if node.op == "full":
            return _full(*args).to(given(node.dtype))
        run = _OURS.get(node.op) or _pytorchs(node)
        result = run(*args, **{name: given(value) for name, value in node.options})
        return self._in_precision(result if node.pick is None else result[node.pick])

    def _in_precision(self, x: Tensor) -> Tensor:
        return (
            x.to(self.lmbda.dtype) if x.is_floating_point() and x.dtype != self.lmbda.dtype else x
        )


def looked_up(table: Tensor, lmbda: Tensor) -> Tensor:
    """The level's row of (levels, C) as (B, C, 1, 1), by a convolution, which any backend has."""
    levels = (
        torch.arange(1, int(table.size(0)) + 1, device=lmbda.device).to(lmbda).view(1, -1, 1, 1)
    )
    chosen = (1 - (lmbda.round() - levels).abs()).clamp(min=0)
    return F.conv2d(chosen, table.to(lmbda).T[:, :, None, None])


def _pytorchs(node: Node) -> Callable[..., Any]:
    namespace, _, name = node.op.rpartition(".")
    # The tracer keeps a size's formula only if it passes through one of the Python bindings.
    if any(isinstance(item, Size) for item in leaves((node.args, node.options))):
        for home in (torch._C._VariableFunctions, torch._C._nn, Tensor):
            if hasattr(home, name):
                return getattr(home, name)
    return getattr(getattr(torch.ops, namespace or "aten"), name)


def _full(shape: list[Any], value: Any) -> Tensor:
    zeros = torch.zeros(shape)
    if isinstance(value, int | float):  # The tracer cannot add a bool.
        return zeros + float(value) if value else zeros
    return zeros + value


def _span(dim: int, start: Any, end: Any, step: int) -> tuple[slice, ...]:
    return (*[slice(None)] * dim, slice(start, end, step))


def _scatter(base: Tensor, part: Tensor, *span: Any) -> Tensor:
    base = base.clone()
    base[_span(*span)] = part
    return base


def masked_convolution(
    context: Tensor, weight: Tensor, bias: Tensor | None, taps: Sequence[Sequence[int]]
) -> Tensor:
    """Of the neighbours that `walk.neighbours` gathers."""
    reach = max(abs(offset) for tap in taps for offset in tap)
    down, across = (reach - int(size) // 2 for size in weight.shape[2:])
    if down or across:
        weight = F.pad(weight, [across, across, down, down])
    columns = [weight[:, :, reach + row, reach + column] for row, column in taps]
    return F.conv2d(context, torch.cat(columns, 1)[:, :, None, None], bias)


def _channels(x: Tensor, order: list[int]) -> Tensor:
    return x.index_select(1, torch.tensor(order))


_OURS: dict[str, Callable[..., Tensor]] = {
    "constant": lambda x: x,
    "joined": lambda x: x,
    "scales": lambda x, module: x,
    "reshape": lambda x, shape: x.reshape(shape),
    "expand": lambda x, shape: x.expand(shape),
    "slice": lambda x, *span: x[_span(*span)],
    "scatter": _scatter,
    "weave": lambda parts, dim, shape: torch.stack(parts, dim + 1).reshape(shape),
    "channels": _channels,
    "taps": masked_convolution,
}
