"""The stages of a model whose `compress` and `decompress` were traced: one for each run."""

from collections.abc import Sequence

from .found import Coded
from .graph import Node, UnknownCodingError, in_order
from .simplify import Builder
from .sizes import per_cell
from .tracing import Run

_MOVES = {"scales", "full", "slice", "cat", "weave", "reshape", "permute"}


def _bare(node: Node) -> Node:
    """Without the flattening that made it a list."""
    while node.op == "cast" or (node.op == "reshape" and not per_cell(node.shape)):
        node = node.args[0]
    return node


def find(
    builder: Builder, roots: Sequence[Node], runs_by_level: Sequence[Sequence[Run]]
) -> tuple[list[Coded], Node]:
    """The stages, and the decoded picture."""
    decoded = {node.args[0]: node for node in in_order(roots) if node.op == "decoded"}
    known: dict[Node, Node] = {}
    stages = []
    for index, run in enumerate(runs_by_level[0]):
        indexes, written = _bare(roots[1 + 2 * index]), _bare(roots[2 + 2 * index])
        if not per_cell(indexes.shape):
            raise UnknownCodingError(f"{indexes.source} codes a tensor that is no map")
        symbols = builder.add(Node("symbols", (index,), indexes.shape, source=indexes.source))
        target = written.args[0] if written.op == "round" else written
        target = builder.reshape(builder.rebuilt(target, known), symbols.shape)
        if run.bottleneck is not None:
            steps = tuple(runs[index].step for runs in runs_by_level)
            steps = steps if len(set(steps)) > 1 else steps[:1]
            stages.append(Coded(run.bottleneck, symbols, target, steps=steps))
        else:
            moves = in_order([indexes], lambda node: node.op == "scales")
            modules = {node.args[1] for node in moves if node.op == "scales"}
            if len(modules) != 1 or not _MOVES.issuperset(node.op for node in moves):
                raise UnknownCodingError(f"{indexes.source} chooses tables without build_indexes")
            stages.append(Coded(modules.pop(), symbols, target, builder.rebuilt(indexes, known)))
        for node in filter(None, (written, decoded.get(run.number))):
            known[node] = builder.reshape(symbols, node.shape)
    return stages, builder.rebuilt(roots[0], known)
