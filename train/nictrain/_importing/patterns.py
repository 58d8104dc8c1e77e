"""Which values of a map a stage codes: for each channel, places that repeat evenly."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .graph import Node, SizeError
from .simplify import Builder, sized
from .sizes import divided

_PERIODS = (1, 2, 4)


def repeating(mask: Tensor) -> Tensor:
    """Of a mask (1, C, H, W), the places that hold wherever the longest period repeats."""
    _, channels, height, width = mask.shape
    period = max(p for p in _PERIODS if height % p == width % p == 0 and p < max(height, 2))
    cells = mask.view(channels, height // period, period, width // period, period)
    return cells.all(3).all(1).repeat(1, 1, height // period, width // period)


def checkerboard(like: Tensor, colour: int) -> Tensor:
    rows, columns = torch.arange(like.shape[2]), torch.arange(like.shape[3])
    return ((rows[:, None] + columns) % 2 == colour).expand(like.shape)


@dataclass(frozen=True)
class Pattern:
    builder: Builder
    like: Node  # The whole map.
    period: int
    chosen: tuple[int, ...]  # Channels, once each period's places are channels too.

    @classmethod
    def of(cls, builder: Builder, like: Node, mask: Tensor) -> "Pattern":
        height, width = mask.shape[2:]
        period = next(
            p
            for p in _PERIODS
            if torch.equal(mask, mask[..., :p, :p].repeat(1, 1, height // p, width // p))
        )
        if None in (divided(size, period) for size in like.shape[2:]):
            raise SizeError(f"{like.source} codes a pattern that does not fit its map evenly")
        chosen = mask[..., :period, :period].flatten().nonzero().flatten().tolist()
        return cls(builder, like, period, tuple(chosen))

    @property
    def _folded(self) -> tuple:
        sides = (divided(size, self.period) for size in self.like.shape[2:])
        return 1, self.like.channels * self.period**2, *sides

    def take(self, x: Node) -> Node:
        make = self.builder.make
        x = make("expand", x, self.like.shape, like=x, shape=self.like.shape)
        if self.period > 1:
            x = make("pixel_unshuffle", x, self.period, like=x, shape=self._folded)
        if len(self.chosen) == x.channels:
            return x
        return make("channels", x, self.chosen, like=x, shape=sized(x, 1, len(self.chosen)))

    def spread(self, x: Node) -> Node:
        """The reverse of `take`, with zeros elsewhere."""
        make, folded = self.builder.make, self._folded
        if len(self.chosen) < folded[1]:
            places = {channel: place for place, channel in enumerate(self.chosen)}
            order = tuple(places.get(channel, len(places)) for channel in range(folded[1]))
            padded = self.builder.cat([x, self.builder.full(x, shape=sized(x, 1, 1))], 1)
            x = make("channels", padded, order, like=x, shape=folded)
        return x if self.period == 1 else make("pixel_shuffle", x, self.period, like=self.like)
