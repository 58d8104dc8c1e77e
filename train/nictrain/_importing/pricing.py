"""Match each rounding in a `forward` with the likelihood that prices it.

The two are spelled apart, in too many ways to match by form. So the graph is run with no rounding,
where a latent is the same real numbers wherever it appears, and they are matched by value.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import torch
from torch import Tensor

from . import patterns
from .graph import Node, RefusalError, in_order
from .replay import Replay, Values
from .simplify import Builder

# Operators that only place and combine values, so that zeros in one part do not reach another.
LIGHT = {"slice", "cat", "weave", "scatter", "reshape", "permute", "expand", "cast", "stack"}
LIGHT |= {"add", "sub", "mul", "where", "masked_fill", "maximum", "clamp", "clamp_min", "sum"}
_MAX_COMPONENTS = 8
_MOST_KEPT = 1 << 20  # Values of a tensor that is kept in case it is needed again.


class Sample:
    """A graph's values for one picture, with no rounding."""

    def __init__(self, replay: Replay, roots: Sequence[Node], image: Tensor) -> None:
        self.replay, nodes = replace(replay, rounds=False), in_order(roots)
        self.known: Values = {node: image for node in nodes if node.op == "picture"}
        uses = Counter(source for node in nodes for source in node.inputs)
        small = (n for n in nodes if math.prod(map(replay.extent.of, n.shape)) <= _MOST_KEPT)
        self._forks = {node for node in small if uses[node] > 1 or node.op == "round"}

    def __getitem__(self, root: Node) -> Tensor:
        return self.replay.values([root], self.known, self._forks)[root]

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
    scales: tuple[Node, ...]  # None or one. A mixture has each component's, and then each weight.
    means: tuple[Node, ...]
    priced: Node  # The likelihood's own rounded value.


def price_of(builder: Builder, sample: Sample, rounding: Node, marks: Sequence[Node]) -> Price:
    marks = marks if rounding.is_map else ()
    price = _in_place(builder, sample, rounding, marks) or _moved(builder, sample, rounding, marks)
    price = price or _in_place(builder, sample, rounding, [_with_mean_apart(m) for m in marks])
    if price is None:
        raise RefusalError(
            f"{rounding.source} rounds a tensor that the decoder needs, but no entropy model is "
            "asked for the likelihood of those values, so they cannot be coded; if the density "
            "is your own, mark its method with @nictrain.likelihood"
        )
    return price


def _with_mean_apart(mark: Node) -> Node:
    """As if the entropy model had been given the mean that its caller took from the values."""
    name, value, scale, mean, weight = mark.args
    given = value.args[0] if value.op == "round" else value
    if mean is not None or scale is None or given.op != "sub" or len(given.inputs) != 2:
        return mark
    return replace(mark, args=(name, given.args[0], scale, given.args[1], weight))


def _in_place(
    builder: Builder, sample: Sample, rounding: Node, marks: Sequence[Node]
) -> Price | None:
    rounded = sample[rounding]
    matches: list[tuple[int, bool, int, Node, Tensor]] = []
    for mark in marks:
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
        return None
    best = max(matches, key=lambda match: (match[0], not match[1]))
    _, whole, first, mark, mask = best
    name, value, scale, mean, weight = mark.args
    alike = [match[3] for match in matches if match[:3] == best[:3] and match[3].args[4]]
    components = _components(builder, alike) if whole and weight else []

    def parts(*nodes: Node | None) -> tuple[Node, ...]:
        spread = (
            builder.make("expand", x, value.shape, like=x, shape=value.shape) for x in nodes if x
        )
        return tuple(builder.slice(x, 1, first, first + rounding.channels) for x in spread)

    scales, means = parts(scale), parts(mean if whole and scale else None)
    if len(components) > _MAX_COMPONENTS:
        raise RefusalError(f"{mark.source} mixes over {_MAX_COMPONENTS} components; use fewer")
    if len(components) > 1:
        each, means, weights = (parts(*column) for column in zip(*components, strict=True))
        total = reduce(lambda a, b: builder.make("add", a, b, like=a), weights)
        scales = *each, *(builder.make("div", weight, total, like=weight) for weight in weights)
    return Price(name, (mark, first, rounding.channels, whole), mask, whole, scales, means, value)


def _moved(builder: Builder, sample: Sample, rounding: Node, marks: Sequence[Node]) -> Price | None:
    """A part may be rounded in a smaller map, and put in its place before it is priced.

    Its scales are then put there in the same way, so some node has them in the rounding's order.
    """
    rounded = sample[rounding]
    for mark in marks:
        name, value, scale, mean, _ = mark.args
        if scale is None or mean is not None:
            continue
        ordered, places = sample[value].flatten().sort()
        found = torch.searchsorted(ordered, rounded.contiguous()).clamp_max(len(ordered) - 1)
        mask = patterns.repeating((ordered[found] == rounded) & (rounded != 0))
        if not mask.any():
            continue
        wanted = sample[scale].expand_as(sample[value]).flatten()[places[found]][mask]
        for node in in_order([scale]):
            if math.prod(map(sample.replay.extent.of, node.shape)) != rounded.numel():
                continue
            # A few values are found in the wrong place, as another is equal to them.
            if (sample[node].reshape(mask.shape)[mask] == wanted).float().mean() > 0.9:
                scales = (builder.reshape(node, rounding.shape),)
                return Price(name, rounding, mask, False, scales, (), value)
    return None


def _components(builder: Builder, marks: Sequence[Node]) -> list[list[Node]]:
    """Each component's scale, mean and weight. One likelihood may hold several, by channel."""
    components = []
    for mark in marks:
        count, parameters = mark.args[1].channels, mark.args[2:]
        if parameters[0].shape[1:2] == (count,):
            components.append(list(parameters))
            continue
        for first in range(0, parameters[0].channels, count):
            components.append([builder.slice(x, 1, first, first + count) for x in parameters])
    return components
