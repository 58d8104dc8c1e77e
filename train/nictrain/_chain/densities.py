"""Probability models for `value - mean`. Each gives the mass within 0.5 of a point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class _LowerBound(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, bound: float) -> Tensor:
        ctx.save_for_backward(x >= bound)
        return x.clamp_min(bound)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * (ctx.saved_tensors[0] | (gradient < 0)), None


def lower_bound(x: Tensor, bound: float) -> Tensor:
    """max(x, bound), with a gradient that can still lift a value from below the bound."""
    if torch.is_grad_enabled() and x.requires_grad:
        return _LowerBound.apply(x, bound)
    return x.clamp_min(bound)


@dataclass(frozen=True)
class ScaleDensity:
    """A symmetric family, coded with `count` tables at log-spaced standard deviations.

    A scale takes the nearest table or, with `round_up`, the next one up, as CompressAI's do.
    With `whole`, the target is rounded as it is, and the mean only shifts the density. Then
    `components` makes it a mixture of so many.
    """

    lowest: float = 0.11
    highest: float = 256.0
    count: int = 64
    round_up: bool = False
    whole: bool = False
    components: int = 1

    def tail(self, x: Tensor) -> Tensor:
        """The probability of exceeding x standard deviations."""
        raise NotImplementedError

    def mass(self, residual: Tensor, log_scale: Tensor) -> Tensor:
        inverse = torch.exp(-lower_bound(log_scale, math.log(self.lowest)))
        size = residual.abs()
        return self.tail((size - 0.5) * inverse) - self.tail((size + 0.5) * inverse)

    def mass_of(self, symbols: Tensor, mean: Tensor | None, log_scale: Tensor) -> Tensor:
        """Of a stage's symbols, under its prediction."""
        if mean is None or not self.whole:
            return self.mass(symbols, log_scale)
        if self.components == 1:
            return self.mass(symbols - mean, log_scale)
        log_scales, log_weights = log_scale.unflatten(1, (2, self.components, -1)).unbind(1)
        masses = self.mass(symbols[:, None] - mean.view_as(log_scales), log_scales)
        return (masses * log_weights.softmax(1)).sum(1)

    def guide(self, mean: Tensor | None, log_scale: Tensor) -> Tensor:
        """What chooses each symbol's table. A mean that shifts the density follows the scale."""
        if not self.whole:
            return log_scale
        if mean is None or self.components == 1:
            mean = 0 * log_scale + (0 if mean is None else mean)
        return torch.cat([log_scale, mean], 1)


class Gaussian(ScaleDensity):
    def tail(self, x: Tensor) -> Tensor:
        return 0.5 * torch.erfc(x * math.sqrt(0.5))


class Logistic(ScaleDensity):
    def tail(self, x: Tensor) -> Tensor:
        return torch.sigmoid(x * (-math.pi / math.sqrt(3)))


class ChannelDensity(Protocol):
    """One distribution for each channel, whatever the position."""

    def mass(self, residual: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class ByLevel:
    """For a model whose lambda is its level, from 1: a ChannelDensity for each."""

    levels: Sequence[ChannelDensity]
    # The same masses from each picture's index (B,), which then need not be read from a GPU.
    at_once: Callable[[Tensor, Tensor], Tensor] | None = None

    def mass(self, residual: Tensor, lmbda: Tensor | None = None) -> Tensor:
        assert lmbda is not None
        indices = lmbda.flatten().round().long() - 1
        if self.at_once:
            return self.at_once(residual, indices)
        pairs = zip(residual.split(1), indices.tolist(), strict=True)
        return torch.cat([self.levels[index].mass(one) for one, index in pairs])


class Factorized(nn.Module):
    """The learned density of Ballé et al. (2018), with CompressAI's parameter names.

    `quantiles[:, 0, 1]` is the mean that values are rounded around. Tables come from the density
    itself, so the quantiles need no training of their own.
    """

    def __init__(self, channels: int, spread: float = 10.0) -> None:
        super().__init__()
        widths = (1, 3, 3, 3, 3, 1)
        shrink = spread ** (1 / (len(widths) - 1))
        self.matrices = nn.ParameterList(
            torch.full((channels, out, into), math.log(math.expm1(1 / (shrink * out))))
            for into, out in pairwise(widths)
        )
        self.biases = nn.ParameterList(torch.rand(channels, out, 1) - 0.5 for out in widths[1:])
        self.factors = nn.ParameterList(torch.zeros(channels, out, 1) for out in widths[1:-1])
        self.quantiles = nn.Parameter(torch.tensor([-spread, 0, spread]).repeat(channels, 1, 1))

    def medians(self) -> Tensor:
        return self.quantiles[:, 0, 1].detach().view(1, -1, 1, 1)

    def mass(self, residual: Tensor) -> Tensor:
        by_channel = (residual + self.medians()).transpose(0, 1)
        points = by_channel.reshape(len(by_channel), 1, -1)
        x = torch.cat([points - 0.5, points + 0.5], -1)
        for index, (matrix, bias) in enumerate(zip(self.matrices, self.biases, strict=True)):
            x = F.softplus(matrix) @ x + bias
            if index < len(self.factors):
                x = x + torch.tanh(self.factors[index]) * torch.tanh(x)
        below, above = x.chunk(2, -1)
        # Work in whichever tail is near zero, where floats are precise.
        side = torch.where(below + above > 0, -1.0, 1.0)
        mass = (torch.sigmoid(side * above) - torch.sigmoid(side * below)).abs()
        return mass.view(by_channel.shape).transpose(0, 1)
