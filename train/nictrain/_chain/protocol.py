"""The model protocol: a codec as a chain of entropy-coded stages.

A model writes its chain once. Training walks it, and the exporter cuts it into graphs. Every
tensor is (B, C, H, W). Its H and W are each either fixed, or a multiple of the grid's: the
picture's size divided by the model's `align`.
"""

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from .densities import ChannelDensity, ScaleDensity

# What the decoder knows. It starts with "lambda" (B, 1, 1, 1) and "grid", zeros (B, 1, rows, cols).
State = MutableMapping[str, Tensor]
# What only the encoder knows: the result of `Model.analyse`.
Features = Mapping[str, Tensor]


class Prediction(NamedTuple):
    """The mean may be any shape that broadcasts, or None for zero.

    With a ChannelDensity there is no scale. For a mixture, the channels are each component's in
    turn, and their log(weight) follow their log(scale).
    """

    mean: Tensor | None
    log_scale: Tensor | None = None


@dataclass(frozen=True)
class Stage:
    """One tensor, coded as `symbols = round(target - mean)`.

    `predict` runs on both sides, and may add to the state. `target` runs on the encoder alone,
    and must not. `absorb(state, value, symbols)` takes in `value = symbols + mean`.
    """

    density: ScaleDensity | ChannelDensity
    predict: Callable[[State], Prediction]
    target: Callable[[Features, State, Prediction], Tensor]
    absorb: Callable[[State, Tensor, Tensor], None]


@dataclass(frozen=True)
class WavefrontStage:
    """A tensor in which each position is predicted from the neighbours before it.

    `guide` gives features as large as the tensor. `predict(context, guide)` must treat each
    position alone: its context holds the decoded values at `taps`, (row, column) offsets, as
    (B, taps * C, H, W), with zeros outside. `absorb(state, value)` takes in the whole tensor.
    A position's value is its symbol plus its mean, or `finish(symbols, prediction, guide)`.
    """

    density: ScaleDensity
    taps: Sequence[tuple[int, int]]
    guide: Callable[[State], Tensor]
    predict: Callable[[Tensor, Tensor], Prediction]
    target: Callable[[Features, State], Tensor]
    absorb: Callable[[State, Tensor], None]
    finish: Callable[[Tensor, Prediction, Tensor], Tensor] | None = None


class Rate(NamedTuple):
    """Quality 0 to 100 runs evenly from `low` to `high` in lambda ** power (power 0: in log)."""

    low: float
    high: float
    power: float = 0.0

    def at(self, fraction: Tensor) -> Tensor:
        if self.power == 0:
            return self.low * (self.high / self.low) ** fraction
        low, high = self.low**self.power, self.high**self.power
        return (low + (high - low) * fraction) ** (1 / self.power)


class Model(nn.Module):
    """Subclass this, and write the four methods. Pictures are RGB in 0...1."""

    name: str = "custom"
    align: int = 64  # Pictures are padded to a multiple of this.
    tile: int | None = None  # The longest side that is coded at once. None is what memory allows.
    bands: int = 0  # If it codes so many channels, in place of RGB.
    rate: Rate | None = None  # None is a fixed rate, and lambda is then to be ignored.
    decoders: Sequence[str] = ("default",)  # Best picture first.
    default_decoder: str | None = None  # None is the first.
    straight_through: bool = True  # Train on rounded values. If not, on noisy ones.
    settings: Any = None  # A built-in model's dataclass of widths.
    _tune: str | None = None  # What a built-in model's weights were trained for.
    _stored_as: tuple[str, Any] | None = None  # In a checkpoint, if not its name and settings.
    _exact = False  # Its log(scale) is the same on every device, so its files need no guard.
    _screen = False  # Its files may have screen layers, which decoders before 0.3 cannot read.
    _sketch_scales: tuple[int, ...] = ()  # Those at which `_sketch` draws.
    _stepped = False  # Lambda is a level: a whole number from 1.
    _gray = False  # It codes the first channel alone, and gives that three times.

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        raise NotImplementedError

    def stages(self) -> Sequence[Stage | WavefrontStage]:
        raise NotImplementedError

    def latent(self, state: State) -> Tensor:
        """What every decoder's synthesis starts from."""
        raise NotImplementedError

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        raise NotImplementedError

    def _sketch(self, state: State, scale: int) -> Tensor:
        """The picture, so many times smaller, from some of what `latent` takes."""
        raise NotImplementedError

    # What training asks of the built-in models.

    def _begin(self, images: Tensor) -> None:
        """Set the first weights from a sample of the training crops."""

    @torch.no_grad()
    def _inherit(self, origin: "Model") -> None:
        """Start from the origin's weights where name and shape agree."""
        known = origin.state_dict()
        for name, tensor in self.state_dict().items():
            if name in known and known[name].shape == tensor.shape:
                tensor.copy_(known[name])

    def _has_new_parts(self, origin: "Model") -> bool:
        """Whether `_begin` is needed too."""
        return False

    def _priced(self, image: Tensor, lmbda: Tensor) -> tuple[Tensor, Tensor] | None:
        """The bits (B,) and the picture, from a model that has its own way to train."""
        return None

    def _settle(self, changed: Sequence[Tensor]) -> None:
        """After a step has changed these parameters, restore what ties them together."""
