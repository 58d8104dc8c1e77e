"""The mini model's five stages, whose priors are exact: they compute in whole numbers.

    1  each cell's colour, and z          by tables alone
    2  the thumbnail's details, and the lowest coarse channels
    3  the other coarse channels, and the lowest fine ones
    4  the other fine channels
    5  the finest

A prior sees only symbols and the quality. It predicts a scale and a quantisation step for every
symbol, and no mean. The steps then become floats, which no later prior reads.
"""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.constants import constant
from .._chain.densities import Logistic
from .._chain.protocol import Features, Prediction, Rate, Stage, State
from .integers import ONE, Block, Conv, byte, size
from .micro_blocks import COLOURS, precisely, repeat_edge
from .micro_context import unless_faint
from .micro_thumbnail import ChannelLogistic
from .micro_transforms import COARSE, FINE, FINEST, Parts
from .mini_thumbnail import DETAILS, Thumbnail, basis, gathered, spread
from .nano_blocks import Gain

RATE = Rate(0.0012, 0.4)
# A prior's log(scale) is a whole number of eighths, and each eighth has a table.
_EIGHTHS = 8
DENSITY = Logistic(lowest=math.exp(-20 / _EIGHTHS), highest=math.exp(43 / _EIGHTHS), count=64)
_STEP_RANGE = 1.5  # Of the log of a predicted step, either way.
_LOW_COARSE, _LOW_FINE = 13, 16
SLICES = {
    "coarse_low": ("coarse", range(_LOW_COARSE)),
    "coarse_high": ("coarse", range(_LOW_COARSE, COARSE)),
    "fine_low": ("fine", range(_LOW_FINE)),
    "fine_high": ("fine", range(_LOW_FINE, FINE)),
    "finest": ("finest", range(FINEST)),
}
_CARRIED = 16  # The channels in which what is known at one stride goes on to the next.
_SLOPES = (  # Across, down, and the curvature.
    ((0, 0, 0), (-1, 0, 1), (0, 0, 0)),
    ((0, -1, 0), (0, 0, 0), (0, 1, 0)),
    ((0, 1, 0), (1, -4, 1), (0, 1, 0)),
)
_SLOPES_OF_COLOURS = tuple(
    tuple(kernel if into == colour else ((0,) * 3,) * 3 for into in range(COLOURS))
    for colour in range(COLOURS)
    for kernel in _SLOPES
)


def whole_quality(lmbda: Tensor) -> Tensor:
    """The quality, rounded, less 50.

    A file's quality is in hundredths, so with half a hundredth added it is never near a tie. A
    device whose logarithm is right to four digits therefore gets the same number.
    """
    per_unit = 100 / math.log(RATE.high / RATE.low)
    return (lmbda.log() * per_unit + (0.005 - 50 - per_unit * math.log(RATE.low))).round()


def _log_scale(eighths: Tensor) -> Tensor:
    return (eighths if eighths.requires_grad else eighths.round()) * (1 / _EIGHTHS)


def _seen(symbols: Tensor) -> list[Tensor]:
    """Sizes predict scales, and signs tell which way an edge runs."""
    return [byte(4 * symbols), size(symbols)]


class Slice(nn.Module):
    """Some channels of one part of the latent."""

    def __init__(self, name: str, width: int) -> None:
        super().__init__()
        self.name, count = name, len(SLICES[name][1])
        self.log_scale, self.step = Conv(width, count, 0.2), Gain(count, 0.0)
        # With no step of their own, the finest symbols need no prior where all of them are zero.
        self.log_step = None if name == "finest" else Conv(width, count, 0)
        self.dead_zone = nn.Parameter(torch.tensor([-1.1, -2.8]))  # The encoder's alone.

    def predict(self, x: Tensor, state: State) -> Tensor:
        """The log(scale), in steps. It leaves the step in the state."""
        if self.log_step is not None:
            log_step = F.hardtanh(self.log_step(x) * (1 / ONE), -_STEP_RANGE, _STEP_RANGE)
            state[f"step_{self.name}"] = (log_step + self.step.log(state["lambda"])).exp()
        return _log_scale(self.log_scale(x, _EIGHTHS / ONE, self.log_step))

    def target(self, features: Features, state: State, log_scale: Tensor) -> Tensor:
        """A dead zone that widens where the scale is small, and a symbol would be dear."""
        y = features[self.name] / self._step(state)
        pull = torch.sigmoid(self.dead_zone[0] * log_scale.detach() + self.dead_zone[1])
        return y - pull * F.hardtanh(y)

    def absorb(self, state: State, symbols: Tensor) -> None:
        state[self.name] = symbols * self._step(state)

    def _step(self, state: State) -> Tensor:
        return self.step(state["lambda"]) if self.log_step is None else state[f"step_{self.name}"]


class Context(nn.Module):
    """It carries one state, "hyper", at stride 16 and then at stride 8."""

    def __init__(self, z_channels: int, widths: Sequence[int], depths: Sequence[int]) -> None:
        super().__init__()
        coarse, fine = widths

        def blocks(width: int, hidden: int, depth: int) -> nn.Sequential:
            return nn.Sequential(*(Block(width, hidden) for _ in range(depth)))

        self.thumbnail = Thumbnail()
        self.density = ChannelLogistic([60, 25, 25] + [1.0] * 4 * z_channels)
        self.cells = Conv(4 * z_channels + COLOURS + len(_SLOPES_OF_COLOURS) + 1, 2 * coarse, 0.5)
        self.details = Conv(2 * coarse, DETAILS, 0.2)
        self.details.get_parameter("bias").data.fill_(0.5)
        self.from_cells = Conv(2 * coarse, 4 * _CARRIED)
        self.up_16 = Conv(_CARRIED + z_channels + 1, 4 * coarse, 0.7)
        self.local = Conv(DETAILS, DETAILS)  # About the thumbnail, in steps.
        self.local.weight.data.copy_(basis().T[..., None, None])
        self.embed_low = Conv(2 * (COLOURS + _LOW_COARSE), coarse, 0.4)
        self.up_8 = Conv(coarse, 4 * fine)
        self.from_coarse = Conv(COARSE - _LOW_COARSE, 4 * _CARRIED, 0.5)
        self.embed_middle = Conv(_CARRIED + 2 * _LOW_FINE, fine, 0.4)
        self.embed_high = Conv(FINE - _LOW_FINE, fine, 0.3)
        self.coarse = nn.ModuleList(blocks(coarse, 2 * coarse, depths[0]) for _ in range(2))
        self.fine = nn.ModuleList(blocks(fine, fine, depths[1]) for _ in range(2))
        self._slices = {
            name: Slice(name, coarse if part == "coarse" else fine)
            for name, (part, _) in SLICES.items()
        }
        self.slices = nn.ModuleDict(self._slices)

    @torch.no_grad()
    def start_from(self, starts: Sequence[Tensor]) -> None:
        """For the coarse, fine and finest channels, (2, C): the logs of steps and deviations."""
        for name, (part, channels) in SLICES.items():
            steps, spreads = starts[Parts._fields.index(part) - 1][:, list(channels)]
            self._slices[name].step.offset.copy_(steps.view(1, -1, 1, 1))
            self._slices[name].log_scale.get_parameter("bias").copy_(spreads - 0.9)

    def features(self, y: Parts, z: Tensor, lmbda: Tensor) -> dict[str, Tensor]:
        cells = torch.cat([self.thumbnail.colours(y.thumbnail, lmbda), F.pixel_unshuffle(z, 2)], 1)
        features = {"cells": cells, "thumbnail": y.thumbnail}
        for name, (part, channels) in SLICES.items():
            features[name] = getattr(y, part)[:, channels.start : channels.stop]
        return features

    def stages(self) -> list[Stage]:
        def cells(features: Features, state: State, guess: Prediction) -> Tensor:
            return features["cells"]

        return [
            Stage(self.density, lambda state: Prediction(None), cells, self._absorb_cells),
            Stage(DENSITY, self._predict_low, self._target_low, self._absorb_low),
            Stage(DENSITY, self._predict_middle, self._target_middle, self._absorb_middle),
            Stage(DENSITY, self._predict_high, self._target_high, self._absorb_high),
            Stage(DENSITY, self._predict_finest, self._target_finest, self._absorb_finest),
        ]

    def y_hat(self, state: State) -> Parts:
        coarse = torch.cat([state["coarse_low"], state["coarse_high"]], 1)
        fine = torch.cat([state["fine_low"], state["fine_high"]], 1)
        return Parts(state["thumbnail"], coarse, fine, state["finest"])

    def _absorb_cells(self, state: State, value: Tensor, symbols: Tensor) -> None:
        state["colours"], state["z"] = symbols.split([COLOURS, symbols.shape[1] - COLOURS], 1)

    def _predict_low(self, state: State) -> Prediction:
        z, quality = byte(8 * state["z"]), whole_quality(state["lambda"])
        colours = state["colours"].detach().clamp(-255, 255)
        with precisely(colours):
            slopes = F.conv2d(repeat_edge(colours, 1), constant(_SLOPES_OF_COLOURS, colours))
        seen = [z, byte(colours * 0.25), size(slopes), state["grid"] + quality]
        cells = byte(self.cells(torch.cat(seen, 1)), 0)
        z, carried = F.pixel_shuffle(z, 2), F.pixel_shuffle(byte(self.from_cells(cells)), 2)
        x = torch.cat([carried, z, z[:, :1].detach() * 0 + quality], 1)
        x = state["hyper"] = self.coarse[0](F.pixel_shuffle(byte(self.up_16(x)), 2))
        details = spread(_log_scale(self.details(cells, _EIGHTHS / ONE)))
        low = self._slices["coarse_low"].predict(x, state)
        return Prediction(None, torch.cat([details, low], 1))

    def _target_low(self, features: Features, state: State, guess: Prediction) -> Tensor:
        assert guess.log_scale is not None
        details = self.thumbnail.details(features["thumbnail"], state["colours"], state["lambda"])
        low = self._slices["coarse_low"].target(features, state, guess.log_scale[:, COLOURS:])
        return torch.cat([spread(details), low], 1)

    def _absorb_low(self, state: State, value: Tensor, symbols: Tensor) -> None:
        details, low = symbols.split([COLOURS, _LOW_COARSE], 1)
        details = gathered(details)
        state["thumbnail"] = self.thumbnail(state["colours"], details, state["lambda"])
        self._slices["coarse_low"].absorb(state, low)
        local = spread(byte(self.local(byte(details.detach()))))
        seen = torch.cat([local, size(local), *_seen(low)], 1)
        state["hyper"] = byte(self.embed_low(seen) + state["hyper"])

    def _predict_middle(self, state: State) -> Prediction:
        x = self.coarse[1](state["hyper"])
        coarse = F.pixel_shuffle(self._slices["coarse_high"].predict(x, state), 2)
        x = state["hyper"] = self.fine[0](F.pixel_shuffle(byte(self.up_8(x)), 2))
        return Prediction(None, torch.cat([coarse, self._slices["fine_low"].predict(x, state)], 1))

    def _target_middle(self, features: Features, state: State, guess: Prediction) -> Tensor:
        assert guess.log_scale is not None
        coarse, fine = _halves(guess.log_scale)
        coarse = self._slices["coarse_high"].target(features, state, coarse)
        fine = self._slices["fine_low"].target(features, state, fine)
        return torch.cat([F.pixel_shuffle(coarse, 2), fine], 1)

    def _absorb_middle(self, state: State, value: Tensor, symbols: Tensor) -> None:
        coarse, fine = _halves(symbols)
        self._slices["coarse_high"].absorb(state, coarse)
        self._slices["fine_low"].absorb(state, fine)
        carried = F.pixel_shuffle(byte(self.from_coarse(size(coarse))), 2)
        seen = torch.cat([carried, *_seen(fine)], 1)
        state["hyper"] = byte(self.embed_middle(seen) + state["hyper"])

    def _predict_high(self, state: State) -> Prediction:
        x = state["hyper"] = self.fine[1](state["hyper"])
        return Prediction(None, self._slices["fine_high"].predict(x, state))

    def _target_high(self, features: Features, state: State, guess: Prediction) -> Tensor:
        assert guess.log_scale is not None
        return self._slices["fine_high"].target(features, state, guess.log_scale)

    def _absorb_high(self, state: State, value: Tensor, symbols: Tensor) -> None:
        self._slices["fine_high"].absorb(state, symbols)
        state["sizes"] = size(symbols)

    def _predict_finest(self, state: State) -> Prediction:
        x = byte(self.embed_high(state["sizes"]) + state["hyper"])
        return Prediction(None, self._slices["finest"].predict(x, state))

    def _target_finest(self, features: Features, state: State, guess: Prediction) -> Tensor:
        assert guess.log_scale is not None
        y = self._slices["finest"].target(features, state, guess.log_scale)
        return y if self.training else unless_faint(y)

    def _absorb_finest(self, state: State, value: Tensor, symbols: Tensor) -> None:
        self._slices["finest"].absorb(state, symbols)


def _halves(middle: Tensor) -> tuple[Tensor, Tensor]:
    """The third stage's coarse channels, back at stride 16, and its fine ones."""
    coarse, fine = middle.split([middle.shape[1] - _LOW_FINE, _LOW_FINE], 1)
    return F.pixel_unshuffle(coarse, 2), fine
