"""The nano model's entropy model: h_a, h_s, and one state that is carried through the slices.

The coarse slices come first, with the state at stride 16, and then the fine ones at stride 8.
A slice may be coded as the two colours of a checkerboard, which pays where neighbours are alike.
"""

from collections.abc import Sequence
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.densities import Logistic
from .._chain.protocol import Features, Prediction, Stage, State
from .checkerboard import spread, take
from .nano_blocks import Gain, blocks, conv, level
from .nano_transforms import Start, Widths, pack, unpack
from .skeleton import Context


class HyperAnalysis(nn.Module):
    def __init__(self, widths: Widths, width: int, z_channels: int) -> None:
        super().__init__()
        self.widths = widths
        self.fine = nn.Conv2d(widths.fine, width, 2, 2)
        self.coarse = conv(2 * widths.coarse, width)
        self.out = nn.Sequential(blocks(width, 1), nn.Conv2d(width, z_channels, 2, 2))

    def forward(self, y: Tensor, lmbda: Tensor) -> Tensor:
        coarse, fine = unpack(y, self.widths)
        signed = coarse * (0.5 * torch.exp(-level(lmbda)))
        x = self.coarse(torch.cat([signed, coarse.abs().log1p()], 1)) + self.fine(
            fine.abs().log1p()
        )
        return 2 * self.out(x)


class HyperSynthesis(nn.Module):
    def __init__(self, z_channels: int, width: int) -> None:
        super().__init__()
        self.up = conv(z_channels, 4 * width, gain=0.5)
        self.quality = nn.Parameter(torch.zeros(1, width, 1, 1))

    def forward(self, z_hat: Tensor, lmbda: Tensor) -> Tensor:
        return F.pixel_shuffle(self.up(z_hat), 2) + self.quality * level(lmbda)


class Pass(nn.Module):
    """One stage: a slice's channels, at every position or at one colour."""

    def __init__(
        self,
        fine: bool,
        channels: slice,
        colour: int | None,
        size: tuple[int, int, int],
        last: bool,
    ) -> None:
        super().__init__()
        self.fine, self.channels, self.colour = fine, channels, colour
        count, (width, depth, expansion) = channels.stop - channels.start, size
        self.blocks = blocks(width, depth, expansion)
        self.mean, self.log_scale = conv(width, count, gain=0.1), conv(width, count, gain=0.2)
        self.embed = None if last else conv(2 * count, width, gain=0.5)
        self.unit, self.spread = Gain(count, 1.0), Gain(count, 1.0)
        self.dead_zone = nn.Parameter(torch.tensor([-1.1, -2.8]))  # The encoder's alone.


class SlicedContext(Context):
    density = Logistic(lowest=0.08)

    def __init__(
        self,
        widths: Widths,
        slices: tuple[Sequence[int], Sequence[int]],
        checkerboards: Sequence[int],
        state_widths: Sequence[int],
        depths: Sequence[int],
        expansion: int,
    ) -> None:
        super().__init__()
        self.widths = widths
        self._passes: list[Pass] = []
        for fine in (False, True):
            start, size = 0, (state_widths[fine], depths[fine], expansion)
            for index, count in enumerate(slices[fine]):
                colours = (0, 1) if index < checkerboards[fine] else (None,)
                for colour in colours:
                    last = fine and start + count == widths.fine and colour != 0
                    channels = slice(start, start + count)
                    self._passes.append(Pass(fine, channels, colour, size, last))
                start += count
        self.passes = nn.ModuleList(self._passes)
        self.up = conv(state_widths[0], 4 * state_widths[1])

    @torch.no_grad()
    def start_from(self, start: Start) -> None:
        for step in self._passes:
            gains, spreads = (t[step.fine * self.widths.coarse :][step.channels] for t in start)
            step.unit.offset.copy_(gains.view(1, -1, 1, 1))
            step.spread.offset.copy_(spreads.view(1, -1, 1, 1) - 0.9)

    def stages(self) -> Sequence[Stage]:
        return [
            Stage(
                self.density,
                partial(self._predict, step),
                partial(self._target, step),
                partial(self._absorb, step),
            )
            for step in self._passes
        ]

    def y_hat(self, state: State) -> Tensor:
        slices = [step for step in self._passes if step.colour != 0]
        coarse, fine = (
            torch.cat([state[_key(step)] for step in slices if step.fine == wanted], 1)
            for wanted in (False, True)
        )
        return pack(coarse, fine)

    def _predict(self, step: Pass, state: State) -> Prediction:
        x, lmbda = state["hyper"], state["lambda"]
        if step.fine and step.channels.start == 0 and step.colour != 1:
            x = F.pixel_shuffle(self.up(x), 2)
        x = state["hyper"] = step.blocks(x)
        mean = step.mean(x) * step.unit(lmbda)
        log_scale = step.log_scale(x) + step.spread.log(lmbda)
        return Prediction(take(mean, step.colour), take(log_scale, step.colour))

    def _target(self, step: Pass, features: Features, state: State, guess: Prediction) -> Tensor:
        """A dead zone that widens where the scale is small, and a symbol would be dear."""
        assert guess.mean is not None and guess.log_scale is not None
        y = take(unpack(features["y"], self.widths)[step.fine][:, step.channels], step.colour)
        pull = torch.sigmoid(step.dead_zone[0] * guess.log_scale.detach() + step.dead_zone[1])
        return y - pull * F.hardtanh(y - guess.mean)

    def _absorb(self, step: Pass, state: State, value: Tensor, symbols: Tensor) -> None:
        value = spread(value, step.colour)
        state[_key(step)] = state[_key(step)] + value if step.colour == 1 else value
        if step.embed is not None:
            # Sizes predict scales, and a network is slow to learn them from signed values.
            size = spread(symbols.detach().abs().log1p(), step.colour)
            seen = torch.cat([value / step.unit(state["lambda"]), size], 1)
            state["hyper"] = state["hyper"] + step.embed(seen)


def _key(step: Pass) -> str:
    return f"{'fine' if step.fine else 'coarse'}_{step.channels.start}"
