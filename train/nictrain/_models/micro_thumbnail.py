"""The micro model's first two stages: z, and the picture at a sixteenth of its size.

The first holds z and each 64x64 cell's mean colour, in whole levels, which is why flat colour is
exact. The second holds the rest of the thumbnail, as a 4x4 DCT of each cell, less what the
neighbouring cells' means foretell.
"""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.densities import Logistic
from .._chain.protocol import Features, Prediction, Stage, State
from .micro_blocks import COLOURS, Gradients, precisely
from .micro_transforms import THUMBNAIL_GAIN, thumbnail_level
from .nano_blocks import Gain, conv

DENSITY = Logistic(lowest=0.08)
SIDE = 4  # Of a cell, in the thumbnail.
_DETAILS = COLOURS * (SIDE**2 - 1)
TO_DIFFERENCES = ((0.0, 1.0, 0.0), (1.0, -1.0, 0.0), (0.0, -1.0, 1.0))  # G, R - G and B - G.
FROM_DIFFERENCES = ((1.0, 1.0, 0.0), (1.0, 0.0, 0.0), (1.0, 0.0, 1.0))
_OPPONENTS = ((1.0, 1.0, 1.0), (1.0, 0.0, -1.0), (1.0, -2.0, 1.0))


class ChannelLogistic(nn.Module):
    """A logistic density around zero, with a learned scale for each channel."""

    def __init__(self, scales: Sequence[float]) -> None:
        super().__init__()
        self.log_scale = nn.Parameter(torch.tensor(scales).log().view(1, -1, 1, 1))

    def mass(self, residual: Tensor) -> Tensor:
        return DENSITY.mass(residual, self.log_scale)


def dct(with_mean: bool = False) -> Tensor:
    """(45 or 48, 48): each frequency of three opponent colours."""
    places = torch.arange(SIDE)
    waves = F.normalize(torch.cos(math.pi * (places + 0.5) * places[:, None] / SIDE))
    frequencies = torch.kron(waves, waves)[0 if with_mean else 1 :]
    return torch.kron(F.normalize(torch.tensor(_OPPONENTS)), frequencies)


def bicubic() -> Tensor:
    """(48, 27): a cell's values, interpolated from the means of the nine cells around it."""
    impulses = F.interpolate(torch.eye(9).view(1, 9, 3, 3), scale_factor=SIDE, mode="bicubic")
    middle = impulses[0, :, SIDE:-SIDE, SIDE:-SIDE].flatten(1).T
    return torch.kron(torch.eye(COLOURS), middle.contiguous())


class Thumbnail(nn.Module):
    """Leaves "z" and "thumbnail" in the state."""

    dct: Tensor
    inverse: Tensor
    to_differences: Tensor
    from_differences: Tensor

    def __init__(self, z_channels: int) -> None:
        super().__init__()
        spread = torch.eye(COLOURS).repeat_interleave(SIDE**2, 0)
        for name, matrix in (
            ("dct", dct()),
            ("inverse", torch.cat([spread, dct().T], 1)),
            ("to_differences", torch.tensor(TO_DIFFERENCES)),
            ("from_differences", torch.tensor(FROM_DIFFERENCES)),
        ):
            self.register_buffer(name, matrix[..., None, None].contiguous())
        self.density = ChannelLogistic([60, 25, 25] + [1.0] * 4 * z_channels)
        self.foretell = Gradients(_DETAILS)
        self.foretell.weight.data.copy_((dct() @ bicubic()).view(_DETAILS, COLOURS, 3, 3))
        self.log_scale = conv(4 * z_channels + _DETAILS, _DETAILS, gain=0.1)
        self.spread, self.step = Gain(_DETAILS, 1.0), Gain(_DETAILS, 0.0)
        self.spread.offset.data.fill_(0.5)
        self.step.offset.data.fill_(math.log(THUMBNAIL_GAIN / 32))

    def features(self, thumbnail: Tensor, z: Tensor, lmbda: Tensor) -> dict[str, Tensor]:
        means = F.avg_pool2d(thumbnail, SIDE) / thumbnail_level(lmbda)
        with precisely(means):
            cells = torch.cat([F.conv2d(means, self.to_differences), F.pixel_unshuffle(z, 2)], 1)
            details = F.conv2d(thumbnail, self.dct.view(-1, COLOURS, SIDE, SIDE), None, SIDE)
        return {"cells": cells, "dct": details}

    def stages(self) -> list[Stage]:
        def cells(features: Features, state: State, guess: Prediction) -> Tensor:
            return features["cells"]

        def details(features: Features, state: State, guess: Prediction) -> Tensor:
            return (features["dct"] - state["foretold"]) / self.step(state["lambda"])

        return [
            Stage(self.density, lambda state: Prediction(None), cells, self._absorb_cells),
            Stage(DENSITY, self._predict_details, details, self._absorb_details),
        ]

    def _absorb_cells(self, state: State, value: Tensor, symbols: Tensor) -> None:
        means, state["z"] = symbols.split([COLOURS, symbols.shape[1] - COLOURS], 1)
        with precisely(means):
            means = F.conv2d(means, self.from_differences)
        state["means"] = means * thumbnail_level(state["lambda"])

    def _predict_details(self, state: State) -> Prediction:
        lmbda = state["lambda"]
        foretold = state["foretold"] = self.foretell(state["means"])
        sizes = (foretold / self.step(lmbda)).abs().log1p()
        log_scale = self.log_scale(torch.cat([state["z"], sizes], 1))
        return Prediction(None, log_scale + self.spread.log(lmbda))

    def _absorb_details(self, state: State, value: Tensor, symbols: Tensor) -> None:
        details = symbols * self.step(state["lambda"]) + state["foretold"]
        with precisely(details):
            cells = F.conv2d(torch.cat([state["means"], details], 1), self.inverse)
        state["thumbnail"] = F.pixel_shuffle(cells, SIDE)
