"""The stages that were found in a graph, and the test that a decoder for them can exist."""

from collections.abc import Sequence
from dataclasses import dataclass

from .graph import PICTURE, SYMBOLS, Node, RefusalError, in_order

_RANDOM = ("rand", "uniform", "normal", "bernoulli", "dropout", "multinomial", "poisson")


@dataclass(frozen=True)
class Front:
    """How a wavefront stage predicts one position. Its scale and mean need only these nodes."""

    taps: tuple[tuple[int, int], ...]
    context: Node
    guide: Node
    parts: tuple[Node, ...]  # What the guide's channels hold. The level follows them.


@dataclass(frozen=True)
class Coded:
    module: str  # The entropy model's path.
    symbols: Node
    target: Node  # What is rounded.
    scale: Node | None = None  # None for a bottleneck.
    mean: Node | None = None  # Only if it was not taken from the target.
    whole: bool = False  # The target is rounded as it is, with no mean or median taken from it.
    components: int = 1  # Of a mixture. Its `scale` has each one's, and then each weight.
    steps: tuple[float, ...] = (1.0,)  # A bottleneck's, for each level if they differ.
    front: Front | None = None

    @property
    def prior(self) -> list[Node]:
        """What the decoder computes before the stage."""
        if self.front:
            return list(self.front.parts)
        return [node for node in (self.scale, self.mean) if node]


def leak(root: Node) -> Node:
    """The node at which what only the encoder has reaches the decoder's side."""
    path = [root]
    while SYMBOLS in path[-1].needs and path[-1].inputs:
        path.append(next(node for node in path[-1].inputs if PICTURE in node.needs))
    if len(path) > 1:
        return path[-2]
    return next((node for node in in_order([root])[::-1] if node.source.module), root)


def require_decodable(stages: Sequence[Coded], picture: Node) -> None:
    known: set[Node] = set()
    for index, roots in enumerate([*(stage.prior for stage in stages), [picture]]):
        what = (
            f"the scale or mean of stage {index}" if index < len(stages) else "the decoded picture"
        )
        for root in roots:
            if PICTURE in root.needs:
                raise RefusalError(
                    f"{what} depends on something that the decoder lacks: {leak(root).source} "
                    "takes a tensor that comes from the picture, and has not been coded by then; "
                    "take it from the rounded values"
                )
        for node in in_order(roots):
            if node.op in ("symbols", "decoded") and node not in known:
                raise RefusalError(f"{what} depends on symbols that {node.source} codes later")
        known.update(stage.symbols for stage in stages[index : index + 1])
    for node in in_order([picture, *(n for s in stages for n in (s.target, s.scale, s.mean))]):
        if any(word in node.op for word in _RANDOM) and not node.op.endswith("normalize"):
            raise RefusalError(
                f"{node.source} draws random numbers ({node.op}), even in eval mode; "
                "draw them only if self.training"
            )
