"""A detour through complex numbers, such as a filter by FFT, has no ONNX form.

If it is linear, and mixes values only along axes of a fixed size, it is a product with a matrix.
That is found by feeding it unit vectors, so no operator on the way needs a rule.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import torch
from torch import Tensor, nn

from . import sizes
from .graph import PICTURE, SYMBOLS, Constant, Node, RefusalError, in_order
from .replay import Replay
from .simplify import Builder

_MOST_MIXED = 1024  # Values that depend on each other.


def without_complex_values(builder: Builder, net: nn.Module, roots: Sequence[Node]) -> list[Node]:
    new: dict[Node, Node] = {}
    for old in in_order(roots):
        changed = any(new[source] is not source for source in old.inputs)
        node = builder.add(old.on(new.__getitem__)) if changed else old
        leaves_them = not node.dtype.is_complex and any(x.dtype.is_complex for x in node.inputs)
        new[old] = _as_product(builder, net, node) if leaves_them and _is_live(node) else node
    return [new[root] for root in roots]


def _is_live(node: Node) -> bool:
    return bool(node.needs & {PICTURE, SYMBOLS})


def _as_product(builder: Builder, net: nn.Module, end: Node) -> Node:
    way = in_order(end.inputs, lambda node: not node.dtype.is_complex)
    starts = [node for node in way if _is_live(node) and not node.dtype.is_complex]
    refusal = RefusalError(
        f"{end.source} leaves complex numbers by {end.op}, which has no ONNX form. It would be "
        "replaced if it were linear in one tensor, within windows of a fixed size"
    )
    if len(starts) != 1 or starts[0].shape != end.shape or "level" in end.needs - starts[0].needs:
        raise refusal
    (start,), small, large = starts, sizes.Extent(1, 1), sizes.Extent(2, 3)

    def run(x: Tensor, extent: sizes.Extent = small) -> Tensor:
        return Replay(net, extent, torch.ones(1, 1, 1, 1)).values([end], {start: x})[end]

    shape = [small.of(size) for size in start.shape]
    free = [axis for axis, size in enumerate(start.shape) if isinstance(size, sizes.Size)]
    fixed = [axis for axis in range(len(shape)) if axis not in free]
    mixed = [axis for axis in fixed if _is_mixed(run, shape, axis)]
    apart = [axis for axis in fixed if axis not in mixed]
    order = (*apart, *free, *mixed)
    groups, width = (math.prod(shape[axis] for axis in axes) for axes in (apart, mixed))
    count = reduce(sizes.product, [1, *(start.shape[axis] for axis in free)])
    if width > _MOST_MIXED:
        raise refusal
    rows = []
    for unit in torch.eye(width):
        x = unit.view([size if axis in mixed else 1 for axis, size in enumerate(shape)])
        rows.append(
            run(x.expand(shape).contiguous()).permute(order).reshape(groups, -1, width)[:, 0]
        )
    table = Constant.of(torch.stack(rows, 1))

    def make(op: str, *args: object, shape: tuple[sizes.Int, ...]) -> Node:
        return builder.make(op, *args, like=end, shape=shape)

    turned = tuple(start.shape[axis] for axis in order)
    flat = builder.reshape(make("permute", start, order, shape=turned), (groups, count, width))
    product = make("matmul", flat, make("constant", table, shape=table.shape), shape=flat.shape)
    back = tuple(map(order.index, range(len(order))))
    result = make("permute", builder.reshape(product, turned), back, shape=end.shape)
    trial = torch.randn(
        [large.of(size) for size in start.shape], generator=torch.Generator().manual_seed(0)
    )
    ours = Replay(net, large, torch.ones(1, 1, 1, 1)).values([result], {start: trial})[result]
    theirs = run(trial, large)
    if not (ours - theirs).abs().max() <= 1e-4 * theirs.abs().max():
        raise refusal
    return result


def _is_mixed(run: Callable[[Tensor], Tensor], shape: Sequence[int], axis: int) -> bool:
    """Whether values at the axis's first place reach any other."""
    x = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    x.narrow(axis, 1, shape[axis] - 1).zero_()
    return bool(run(x).narrow(axis, 1, shape[axis] - 1).any())
