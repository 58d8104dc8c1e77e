"""Match each rounding in a `forward` with the likelihood that prices it.

The two are spelled apart, in too many ways to match by form. So the graph is run with no rounding,
where a latent is the same real numbers wherever it appears, and they are matched by value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from . import patterns
from .entropy_models import scale_bound
from .graph import Node, RefusalError, in_order
from .replay import Replay, Values
from .simplify import Builder

# Operators that only place and combine values, so that zeros in one part do not reach another.
LIGHT = {"slice", "cat", "weave", "scatter", "reshape", "permute", "expand", "cast", "stack"}
LIGHT |= {"add", "sub", "mul", "where", "masked_fill", "maximum", "clamp", "clamp_min"}


class Sample:
    """A graph's values for one picture, with no rounding."""

    def __init__(self, replay: Replay, roots: Sequence[Node], image: Tensor) -> None:
        self.replay = replay
        self.known: Values = {node: image for node in in_order(roots) if node.op == "picture"}

    def __getitem__(self, root: Node) -> Tensor:
        for node in in_order([root], self.known.__contains__):
            if node.op == "round" and node not in self.known:
                self.known[node] = self.known[node.args[0]]
            self.replay.values([node], self.known)
        return self.known[root]

    def used(self, node: Node, roots: Sequence[Node]) -> Tensor:
        """Which of a node's values reach a layer or a root, and are not masked on the way."""
        nodes, moved = in_order(roots), {node}
        for other in nodes:
            if other.op in LIGHT and moved.intersection(other.inputs):
                moved.add(other)
        exits = {source for n in nodes if n not in moved for source in n.inputs}.union(
            roots
        ) & moved
        known = {s: self[s] for n in moved for s in n.inputs if s not in moved}
        with torch.enable_grad():
            start = known[node] = self[node].clone().requires_grad_()
            self.replay.values(list(exits), known)
            ends = [known[n] for n in exits if known[n].requires_grad]
            random = torch.Generator().manual_seed(0)
            pulls = [1 + torch.rand(end.shape, generator=random) for end in ends]
            (gradient,) = torch.autograd.grad(ends, start, pulls)
        return ~patterns.repeating(gradient == 0)


def close(a: Tensor, b: Tensor) -> Tensor:
    return (a - b).abs() <= 1e-4 * b.abs() + 2e-5 * b.abs().mean()


@dataclass(frozen=True)
class Price:
    module: str
    place: object  # Equal for roundings of the same part of one latent.
    mask: Tensor  # The positions at which the rounding is of that latent.
    whole: bool
    scale: Node | None
    mean: Node | None
    components: int
    priced: Node  # The likelihood's own rounded value.


def price_of(
    builder: Builder, net: nn.Module, sample: Sample, rounding: Node, marks: Sequence[Node]
) -> Price:
    rounded = sample[rounding]
    matches: list[tuple[int, bool, int, Node, Tensor]] = []
    for mark in marks if rounding.is_map else ():
        _, value, _, mean, _ = mark.args
        if not value.is_map or value.shape[2:] != rounding.shape[2:]:
            continue
        latent = sample[value]
        options = {mean is not None: latent}
        if mean is not None and sample[mean].numel() <= latent.numel():
            options[False] = latent - sample[mean]
        for whole, candidate in sorted(options.items()):
            for first in range(value.channels - rounding.channels + 1):
                same = close(candidate[:, first : first + rounding.channels], rounded)
                if same.float().mean() > 0.03 and (mask := patterns.repeating(same)).any():
                    matches.append((int(mask.sum()), whole, first, mark, mask))
    if not matches:
        raise RefusalError(
            f"{rounding.source} rounds a tensor that the decoder needs, but no entropy model is "
            "asked for the likelihood of those values, so they cannot be coded"
        )
    best = max(matches, key=lambda match: (match[0], not match[1]))
    _, whole, first, mark, mask = best
    name, value, scale, mean, weight = mark.args
    alike = [match[3] for match in matches if match[:3] == best[:3] and match[3].args[4]]
    components = _components(builder, alike) if whole and weight else []
    if len(components) > 1:
        scale, mean = _moments(builder, components, scale_bound(net.get_submodule(name)))

    def part(x: Node | None) -> Node | None:
        spread = x and builder.make("expand", x, value.shape, like=x, shape=value.shape)
        return spread and builder.slice(spread, 1, first, first + rounding.channels)

    mean = part(mean) if whole and scale else None
    place = mark, first, rounding.channels, whole
    return Price(name, place, mask, whole, part(scale), mean, max(len(components), 1), value)


def _components(builder: Builder, marks: Sequence[Node]) -> list[list[Node]]:
    """Each Gaussian's scale, mean and weight. One likelihood may hold several, by channel."""
    components = []
    for mark in marks:
        count, parameters = mark.args[1].channels, mark.args[2:]
        if parameters[0].shape[1:2] == (count,):
            components.append(list(parameters))
            continue
        for first in range(0, parameters[0].channels, count):
            components.append([builder.slice(x, 1, first, first + count) for x in parameters])
    return components


def _moments(builder: Builder, components: list[list[Node]], bound: float) -> tuple[Node, Node]:
    """The scale and the mean of the one Gaussian that stands for a mixture."""

    def make(op: str, *args: object) -> Node:
        return builder.make(op, *args, like=components[0][0])

    def average(values: Sequence[Node]) -> Node:
        total, weights = make("mul", values[0], components[0][2]), components[0][2]
        for value, (_, _, weight) in zip(values[1:], components[1:], strict=True):
            total = make("add", total, make("mul", value, weight))
            weights = make("add", weights, weight)
        return make("div", total, weights)

    mean = average([component[1] for component in components])
    squares = [
        make(
            "add",
            make("pow", make("clamp", scale, bound), 2),
            make("pow", make("sub", own, mean), 2),
        )
        for scale, own, _ in components
    ]
    return make("sqrt", average(squares)), mean
