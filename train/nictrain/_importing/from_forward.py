"""The stages of a model whose `forward` was traced.

Training prices a whole latent at once, while a decoder must take it in parts, each predicted from
those before. The parts are guessed, and a guess stands if a sample picture's scales bear it out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from . import patterns, wavefront
from .found import Coded, leak
from .graph import PICTURE, Node, RefusalError, in_order
from .patterns import Pattern
from .pricing import LIGHT, Price, Sample, close, price_of
from .simplify import Builder, sized


class _Search:
    def __init__(
        self, builder: Builder, roots: Sequence[Node], sample: Sample, centred: bool
    ) -> None:
        self._builder, self._sample, self._centred = builder, sample, centred
        self._nodes = in_order(roots)
        self.stages: list[Coded] = []
        self.known: dict[Node, Node] = {}  # Each rounding that is placed, made of symbols.
        self._parts: dict[object, list[tuple[Tensor, Node]]] = {}  # Those of each latent so far.
        raw: set[Node] = set()  # What the picture reaches with no rounding on the way.
        coded: set[Node] = set()
        for node in self._nodes:
            if node.op == "picture" or raw.intersection(node.inputs):
                (coded if node.op == "round" else raw).add(node)
        prices: dict[Node, Price] = {}
        needed = [roots[0]]
        while new := [
            n for n in in_order(needed, coded.__contains__) if n in coded and n not in prices
        ]:
            for node in new:
                price = prices[node] = price_of(builder, sample, node, roots[1:])
                needed += *price.scales, *price.means
        self.pending = {
            node: replace(prices[node], mask=prices[node].mask & sample.used(node, needed))
            for node in self._nodes
            if node in prices
        }

    def place_next(self) -> None:
        for way in (self._as_it_is, self._in_parts, self._by_wavefront, self._by_channels):
            for node, price in self.pending.items():
                if way(node, price):
                    self._placed(node)
                    return
        node, price = next(iter(self.pending.items()))
        priors = (self._builder.rebuilt(x, self.known) for x in (*price.scales, *price.means))
        raise RefusalError(
            f"the scale or mean for {price.module} depends on something that the decoder lacks: "
            f"{leak(next(x for x in priors if PICTURE in x.needs)).source} takes a tensor that "
            "comes from the picture, and has not been coded by then; "
            "take it from the rounded values"
        )

    def _placed(self, node: Node) -> None:
        """Some models take a latent's sign apart from its rounded size."""
        del self.pending[node]
        for other in self._nodes:
            if other.op == "sign" and other.args == node.args:
                self.known[other] = self._builder.make("sign", self.known[node], like=other)

    def _as_it_is(self, node: Node, price: Price) -> bool:
        return self._try(node, price, [price.mask], guessing=False)

    def _in_parts(self, node: Node, price: Price) -> bool:
        colours = [patterns.checkerboard(price.mask, colour) & price.mask for colour in (0, 1)]
        options = [price.mask], colours, colours[::-1]
        return any(self._try(node, price, masks, guessing=True) for masks in options)

    def _by_channels(self, node: Node, price: Price) -> bool:
        """One call may predict every slice, and each from those before it alone."""
        builder, masks, done = self._builder, [], 0
        channels = torch.arange(node.channels).view(1, -1, 1, 1)
        while done < node.channels:
            blank = builder.full(node, shape=sized(node, 1, node.channels - done))
            so_far = builder.cat([builder.slice(node, 1, 0, done), blank], 1)
            right = torch.ones(node.channels, dtype=torch.bool)
            for x in (*price.scales, *price.means):
                guess = self._sample[builder.rebuilt(x, {node: so_far})]
                right &= (close(guess, self._sample[x]) | ~price.mask)[0].flatten(1).all(1)
            first, done = done, int(right.cumprod(0).sum())
            if done <= first:
                return False
            masks.append(price.mask & (channels >= first) & (channels < done))
        return self._try(node, price, masks, guessing=True)

    def _try(self, node: Node, price: Price, masks: list[Tensor], guessing: bool) -> bool:
        builder, stages = self._builder, list(self.stages)
        parts = list(self._parts.get(price.place, []))

        def so_far() -> Node:
            total = builder.full(node)
            for mask, values in parts:
                if (mask & price.mask).any():
                    total = builder.make("add", total, values, like=node)
            return total

        for mask in masks:
            for earlier, _ in parts:
                mask = mask & ~earlier
            if not mask.any():
                continue
            pattern = Pattern.of(builder, node, mask)
            priors = []
            for x in (*price.scales, *price.means):
                guesses = self._guesses(x, node, so_far()) if guessing else ()
                plain: Node | None = builder.rebuilt(x, self.known)
                if plain and PICTURE in plain.needs:
                    true = self._sample[plain][mask]
                    plain = next(
                        (g for g in guesses if close(self._sample[g][mask], true).all()), None
                    )
                if plain is None:
                    return False
                priors.append(pattern.take(plain))
            target = pattern.take(builder.rebuilt(node.args[0], self.known))
            symbols = self._symbols(len(stages), target)
            stages.append(self._stage(price, symbols, target, priors))
            parts.append((mask, pattern.spread(symbols)))
        self.stages, self._parts[price.place], self.known[node] = stages, parts, so_far()
        return True

    def _symbols(self, index: int, target: Node) -> Node:
        """A new node even for a place that an earlier guess had, whose sample values are stale."""
        symbols = self._builder.make("symbols", index, object(), like=target)
        self._sample.known[symbols] = self._sample[target]
        return symbols

    def _stage(self, price: Price, symbols: Node, target: Node, priors: Sequence[Node]) -> Coded:
        parts = priors[: len(price.scales)], priors[len(price.scales) :]
        scale, mean = (self._builder.cat(part, 1) if part else None for part in parts)
        return Coded(price.module, symbols, target, scale, mean, price.whole, len(price.means) or 1)

    def _guesses(self, x: Node, node: Node, so_far: Node) -> Iterator[Node]:
        """With zeros for what is still to come: for whole layers, or else for its symbols."""
        builder = self._builder
        plain = builder.rebuilt(x, self.known)
        ends = in_order([plain], lambda n: n.op not in LIGHT or PICTURE not in n.needs)
        unknown = [n for n in ends if PICTURE in n.needs and n.op not in LIGHT]
        yield builder.rebuilt(plain, {n: builder.full(n) for n in unknown})
        blank = {other: builder.full(other) for other in self.pending}
        guess = builder.rebuilt(x, self.known | blank | {node: so_far})
        if PICTURE not in guess.needs:
            yield guess

    def _by_wavefront(self, node: Node, price: Price) -> bool:
        if not price.scales or not price.mask.all():
            return False
        builder = self._builder
        target = builder.rebuilt(node.args[0], self.known)
        value = self._symbols(len(self.stages), target)
        known = self.known | {node: value}
        priors = [builder.rebuilt(x, known) for x in (*price.scales, *price.means)]
        stage = wavefront.restated(builder, self._sample, self._stage(price, value, target, priors))
        if stage is None:
            return False
        if self._centred and stage.components == 1:
            stage = replace(stage, whole=False)
            # The likelihood's own rounding of the latent is then this one too.
            for other in [n for n in self.pending if n is not node and n in price.priced.inputs]:
                known[price.priced] = value
                del self.pending[other]
        self.known = known
        self.stages.append(stage)
        return True


def find(
    builder: Builder, roots: Sequence[Node], sample: Sample, centred: bool
) -> tuple[list[Coded], Node]:
    """The stages, and the decoded picture.

    Training cannot take a raster scan's means from its latent before rounding, but a `compress`
    that goes position by position does. `centred` asks for that.
    """
    search = _Search(builder, roots, sample, centred)
    while search.pending:
        search.place_next()
    return search.stages, builder.rebuilt(roots[0], search.known)
