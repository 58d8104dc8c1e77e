"""The micro model's entropy model after the thumbnail: h_a, h_s, and the passes over its slices.

One state is carried through the passes, at stride 16 for the coarse slices and then at stride 8.
Each pass predicts a scale and a quantisation step for every symbol, and no mean. So a symbol of
zero is a value of zero, which the decoder can skip.
"""

from collections.abc import Sequence
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.protocol import Features, Prediction, Stage, State
from . import checkerboard
from .micro_blocks import COLOURS, Gradients
from .micro_thumbnail import DENSITY
from .micro_transforms import COARSE, FINE, FINEST, Parts, thumbnail_level
from .nano_blocks import Gain, blocks, conv, level

_PARTS = ("coarse", "fine", "finest")
_STEP_RANGE = 1.5  # Of the log of a predicted step, either way.
_GRADIENTS = 12
_FAINT_SHARE = 1e-3
_NEVER_FAINT = 2.0**20  # As so many symbols of one, a larger one is over that share of any tile.


def _brightness(thumbnail: Tensor, lmbda: Tensor) -> Tensor:
    """From -1 to 1."""
    return thumbnail * (1 / (128 * thumbnail_level(lmbda)))


def unless_faint(target: Tensor) -> Tensor:
    """Zeros, if a tile would have only a few symbols of one, which gain about what they cost.

    A last stage of zeros is left out of the file, and the decoder is spared half of its symbols.
    """
    sizes = target.abs().round()
    share = (sizes + _NEVER_FAINT * (sizes - 1).relu()).mean((1, 2, 3), keepdim=True)
    return target * (share - _FAINT_SHARE).sign().relu()


class HyperAnalysis(nn.Module):
    def __init__(self, width: int, z_channels: int) -> None:
        super().__init__()
        self.coarse = conv(COLOURS + 2 * COARSE, width)
        self.fine, self.finest = nn.Conv2d(FINE, width, 2, 2), nn.Conv2d(FINEST, width, 2, 2)
        self.out = nn.Sequential(blocks(width, 1), nn.Conv2d(width, z_channels, 2, 2))

    def forward(self, y: Parts, lmbda: Tensor) -> Tensor:
        signed = y.coarse * (0.25 * torch.exp(-level(lmbda)))
        coarse = torch.cat([_brightness(y.thumbnail, lmbda), signed, y.coarse.abs().log1p()], 1)
        x = self.fine(y.fine.abs().log1p()) + self.finest(y.finest.abs().log1p())
        return 2 * self.out(x + self.coarse(coarse))


class HyperSynthesis(nn.Module):
    """The passes' first state, from z and the thumbnail."""

    def __init__(self, width: int, z_channels: int) -> None:
        super().__init__()
        self.up = conv(z_channels, 4 * width, gain=0.5)
        self.gradients = Gradients(_GRADIENTS)
        self.seen = conv(COLOURS + 2 * _GRADIENTS, width, gain=0.5)
        self.quality = nn.Parameter(torch.zeros(1, width, 1, 1))

    def forward(self, z_hat: Tensor, thumbnail: Tensor, lmbda: Tensor) -> Tensor:
        slopes = self.gradients(thumbnail)
        seen = (
            _brightness(thumbnail, lmbda),
            slopes * torch.exp(-level(lmbda)),
            slopes.abs().log1p(),
        )
        x = F.pixel_shuffle(self.up(F.pixel_shuffle(z_hat, 2)), 2)
        return x + self.seen(torch.cat(seen, 1)) + self.quality * level(lmbda)


class Pass(nn.Module):
    """One stage: a slice's channels, at every position or at one colour of a checkerboard."""

    def __init__(
        self, part: str, channels: range, colour: int | None, width: int, refine: nn.Module
    ) -> None:
        super().__init__()
        self.part, self.channels, self.colour = part, channels, colour
        self.key, count = f"{part}_{channels.start}", len(channels)
        self.blocks, self.log_scale = refine, conv(width, count, gain=0.2)
        # The finest symbols need nothing of the prior but their scales, and that only if any of
        # them is not zero.
        self.log_step = None if part == "finest" else conv(width, count, gain=0)
        self.embed = None if part == "finest" else conv(2 * count, width, gain=0.5)
        self.spread, self.step = Gain(count, 1.0), Gain(count, 0.0)
        self.dead_zone = nn.Parameter(torch.tensor([-1.1, -2.8]))  # The encoder's alone.


class Context(nn.Module):
    def __init__(
        self,
        h_s: HyperSynthesis,
        slices: tuple[Sequence[int], Sequence[int]],
        checkerboards: Sequence[int],
        widths: Sequence[int],
        depths: Sequence[int],
    ) -> None:
        super().__init__()
        if tuple(map(sum, slices)) != (COARSE, FINE):
            raise ValueError(f"the coarse and fine slices must add up to {COARSE} and {FINE}")
        self._passes: list[Pass] = []
        for fine, part in enumerate(_PARTS[:2]):
            start, width = 0, widths[fine]
            for index, count in enumerate(slices[fine]):
                for colour in (0, 1) if index < checkerboards[fine] else (None,):
                    refine = blocks(width, depths[fine], expansion=1 if fine else 2)
                    self._passes.append(
                        Pass(part, range(start, start + count), colour, width, refine)
                    )
                start += count
        self._passes.append(Pass("finest", range(FINEST), None, widths[1], nn.Sequential()))
        self.h_s, self.passes = h_s, nn.ModuleList(self._passes)
        self.up = conv(widths[0], 4 * widths[1])

    @torch.no_grad()
    def start_from(self, starts: Sequence[Tensor]) -> None:
        for one in self._passes:
            steps, spreads = starts[_PARTS.index(one.part)][:, list(one.channels)]
            one.step.offset.copy_(steps.view(1, -1, 1, 1))
            one.spread.offset.copy_(spreads.view(1, -1, 1, 1) - 0.9)

    def starts(self) -> list[Tensor]:
        """For each part, (3, C): what `start_from` takes, and the steps' powers of lambda."""

        def of(one: Pass) -> Tensor:
            gains = one.step.offset, one.spread.offset + 0.9, one.step.slope
            return torch.cat(gains).flatten(1)

        return [torch.cat([of(one) for one in self._slices(part)], 1) for part in _PARTS]

    def _slices(self, part: str) -> list[Pass]:
        return [one for one in self._passes if one.part == part and one.colour != 0]

    def features(self, y: Parts) -> dict[str, Tensor]:
        features: dict[str, Tensor] = {}
        for part in _PARTS:
            slices = self._slices(part)
            values = getattr(y, part).split([len(one.channels) for one in slices], 1)
            features |= {one.key: value for one, value in zip(slices, values, strict=True)}
        return features

    def stages(self) -> list[Stage]:
        return [
            Stage(
                DENSITY,
                partial(self._predict, one),
                partial(self._target, one),
                partial(self._absorb, one),
            )
            for one in self._passes
        ]

    def coarse(self, state: State, count: int | None) -> list[Tensor]:
        """So many of the first slices."""
        return [state[one.key] for one in self._slices("coarse")[:count]]

    def y_hat(self, state: State) -> Parts:
        joined = (torch.cat([state[one.key] for one in self._slices(part)], 1) for part in _PARTS)
        return Parts(state["thumbnail"], *joined)

    def _predict(self, one: Pass, state: State) -> Prediction:
        lmbda = state["lambda"]
        if one is self._passes[0]:
            state["hyper"] = self.h_s(state["z"], state["thumbnail"], lmbda)
        if one.key == "fine_0" and one.colour != 1:
            state["hyper"] = F.pixel_shuffle(self.up(state["hyper"]), 2)
        x = state["hyper"] = one.blocks(state["hyper"])
        log_scale = one.log_scale(x) + one.spread.log(lmbda)
        if one.log_step is None:
            state["step"] = one.step(lmbda)
        else:
            log_step = F.hardtanh(one.log_step(x), -_STEP_RANGE, _STEP_RANGE)
            log_scale = log_scale - log_step
            state["step"] = checkerboard.take(log_step + one.step.log(lmbda), one.colour).exp()
        return Prediction(None, checkerboard.take(log_scale, one.colour))

    def _target(self, one: Pass, features: Features, state: State, guess: Prediction) -> Tensor:
        """A dead zone that widens where the scale is small, and a symbol would be dear."""
        assert guess.log_scale is not None
        y = checkerboard.take(features[one.key], one.colour) / state["step"]
        pull = torch.sigmoid(one.dead_zone[0] * guess.log_scale.detach() + one.dead_zone[1])
        y = y - pull * F.hardtanh(y)
        return unless_faint(y) if one.part == "finest" and not self.training else y

    def _absorb(self, one: Pass, state: State, value: Tensor, symbols: Tensor) -> None:
        value = checkerboard.spread(symbols * state["step"], one.colour)
        state[one.key] = state[one.key] + value if one.colour == 1 else value
        if one.embed is not None:
            # Sizes predict scales, and a network is slow to learn them from signed values.
            size = checkerboard.spread(symbols.detach().abs().log1p(), one.colour)
            signed = value * (0.5 * torch.exp(-level(state["lambda"])))
            state["hyper"] = state["hyper"] + one.embed(torch.cat([signed, size], 1))
