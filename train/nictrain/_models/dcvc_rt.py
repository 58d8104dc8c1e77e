"""The intra codec of DCVC-RT (Jia et al., 2025), with the parameter names of its checkpoints.

It codes BT.709 YCbCr at 64 levels. The latent takes four passes: in each, every quarter of the
channels codes another corner of each 2x2 square.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.constants import constant
from .._chain.densities import ByLevel, Gaussian, lower_bound
from .._chain.protocol import Features, Model, Prediction, Rate, Stage, State
from .._importing.replay import looked_up

_FIRST_CORNERS = (0, 3, 2, 1)  # Of the first quarter. That of quarter q is this XOR q.
_PATCH = 8
_LUMA = np.array([0.2126, 0.7152, 0.0722])
_TO_YCBCR = np.stack([_LUMA, *((np.eye(3)[i] - _LUMA) / (2 - 2 * _LUMA[i]) for i in (2, 0))])
_TO_RGB, _NEUTRAL = np.linalg.inv(_TO_YCBCR), np.array([0, 0.5, 0.5])
_DENSITY = Gaussian(0.11, 16.0, 128)


@dataclass(frozen=True)
class Settings:
    y_channels: int = 256
    z_channels: int = 128
    width: int = 368
    depths: tuple[int, int] = (6, 12)  # Of the encoder and the decoder.
    levels: int = 64


TINY = Settings(8, 4, 8, (1, 1), 3)


class _SharpSilu(nn.Module):
    def __init__(self, halve: bool = False) -> None:
        super().__init__()
        self.halve = halve

    def forward(self, x: Tensor) -> Tensor:
        x = x * torch.sigmoid(4 * x)
        return torch.add(*x.chunk(2, 1)) if self.halve else x


class Block(nn.Module):
    def __init__(self, into: int, width: int, adapt: bool = False, skip: bool = False) -> None:
        super().__init__()
        self.adaptor = nn.Conv2d(into, width, 1) if adapt or into != width else nn.Identity()
        spatial = nn.Conv2d(width, width, 3, padding=1, groups=width)
        self.dc = nn.Sequential(
            nn.Conv2d(width, width, 1), _SharpSilu(), spatial, nn.Conv2d(width, width, 1)
        )
        self.ffn = nn.Sequential(
            nn.Conv2d(width, 4 * width, 1), _SharpSilu(True), nn.Conv2d(2 * width, width, 1)
        )
        self.skip = skip

    def forward(self, x: Tensor) -> Tensor:
        first = x = self.adaptor(x)
        for branch in (self.dc, self.ffn):
            x = x + branch(x)
        return x + first if self.skip else x


def _named(**layers: nn.Module) -> nn.Sequential:
    sequence = nn.Sequential()
    for name, layer in layers.items():
        sequence.add_module(name, layer)
    return sequence


def _blocks(width: int, count: int) -> list[nn.Module]:
    return [Block(width, width) for _ in range(count)]


def _down(width: int) -> nn.Module:
    return _named(down=nn.Conv2d(width, width, 2, 2), conv=Block(width, width, skip=True))


def _up(into: int, width: int) -> nn.Module:
    spread = nn.Sequential(nn.Conv2d(into, 4 * width, 1), nn.PixelShuffle(2))
    return _named(up=_named(conv=spread), conv=Block(width, width, skip=True))


class _Monotone(nn.Module):
    def __init__(self, s: Settings, bends: bool) -> None:
        super().__init__()
        self.h, self.b, a = (
            nn.Parameter(0.01 * torch.randn(s.levels, s.z_channels, 1, 1)) for _ in range(3)
        )
        self.a = a if bends else None

    def forward(self, x: Tensor, level: int | Tensor) -> Tensor:
        x = self.b[level] + x * F.softplus(self.h[level])
        return x if self.a is None else x + self.a[level].tanh() * x.tanh()


@dataclass(frozen=True)
class _LevelOfZ:
    layers: nn.Module
    level: int | Tensor

    def mass(self, residual: Tensor) -> Tensor:
        x = torch.cat([residual - 0.5, residual + 0.5])
        for layer in self.layers.children():
            x = layer(x, self.level)
        below, above = x.sigmoid().chunk(2)
        return above - below


def _mass_at_once(layers: nn.Module, residual: Tensor, levels: Tensor) -> Tensor:
    return _LevelOfZ(layers, levels.repeat(2)).mass(residual)


def _mixed(x: Tensor, matrix: np.ndarray, shift: np.ndarray) -> Tensor:
    weight, bias = constant(tuple(map(tuple, matrix.tolist())), x), constant((*shift.tolist(),), x)
    return F.conv2d(x, weight[..., None, None], bias)


def _take(x: Tensor, turn: int) -> Tensor:
    corners = (divmod(_FIRST_CORNERS[turn] ^ quarter, 2) for quarter in range(4))
    return torch.cat(
        [q[:, :, r::2, c::2] for q, (r, c) in zip(x.chunk(4, 1), corners, strict=True)], 1
    )


def _spread(x: Tensor, turn: int) -> Tensor:
    quarters = []
    for quarter, values in enumerate(x.chunk(4, 1)):
        corners = [torch.zeros_like(values)] * 4
        corners[_FIRST_CORNERS[turn] ^ quarter] = values
        quarters.append(torch.stack(corners, 2).flatten(1, 2))
    return F.pixel_shuffle(torch.cat(quarters, 1), 2)


class DcvcRt(Model):
    name, _stepped = "dcvc-rt", True

    def __init__(self, s: Settings) -> None:
        super().__init__()
        self.settings, self.rate = s, Rate(1, s.levels, 1)
        y, z, width, patch = s.y_channels, s.z_channels, s.width, 3 * _PATCH**2
        halve = nn.Conv2d(width, y, 3, 2, 1)
        self.enc = _named(
            enc_1=Block(patch, width), enc_2=nn.Sequential(*_blocks(width, s.depths[0]), halve)
        )
        self.dec = _named(
            dec_1=nn.Sequential(_up(y, width), *_blocks(width, s.depths[1])),
            dec_2=Block(width, patch),
        )
        self.q_scale_enc, self.q_scale_dec = (
            nn.Parameter(torch.ones(s.levels, width, 1, 1)) for _ in range(2)
        )
        self.hyper_enc = nn.Sequential(Block(y, z), _down(z), _down(z))
        self.hyper_dec = nn.Sequential(_up(z, z), _up(z, z), Block(z, y))
        self.bit_estimator_z = _named(**{f"f{i}": _Monotone(s, i < 4) for i in (1, 2, 3, 4)})
        self.y_prior_fusion = nn.Sequential(
            Block(y, 2 * y), *_blocks(2 * y, 2), nn.Conv2d(2 * y, 2 * y + 2, 1)
        )
        self.y_spatial_prior_reduction = nn.Conv2d(2 * y + 2, y, 1)
        for turn in (1, 2, 3):
            self.add_module(f"y_spatial_prior_adaptor_{turn}", Block(2 * y, 2 * y, adapt=True))
        self.y_spatial_prior = nn.Sequential(*_blocks(2 * y, 3), nn.Conv2d(2 * y, 2 * y, 1))

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        x = self.enc[0](F.pixel_unshuffle(_mixed(image, _TO_YCBCR, _NEUTRAL), _PATCH))
        return {"y": self.enc[1](x * looked_up(self.q_scale_enc.flatten(1), lmbda))}

    def stages(self) -> Sequence[Stage]:
        def z(features: Features, *_: object) -> Tensor:
            return self.hyper_enc(features["y"]).clamp(-128, 127)

        levels = [_LevelOfZ(self.bit_estimator_z, level) for level in range(self.settings.levels)]
        at_once = partial(_mass_at_once, self.bit_estimator_z) if self.training else None
        steps: list[Any] = [self._predict, self._target, self._absorb]
        return [
            Stage(ByLevel(levels, at_once), lambda state: Prediction(None), z, self._absorb_z),
            *(Stage(_DENSITY, *(partial(step, turn) for step in steps)) for turn in range(4)),
        ]

    def _absorb_z(self, state: State, z_hat: Tensor, symbols: Tensor) -> None:
        x = self.y_prior_fusion(self.hyper_dec(z_hat))
        state["gain"], state["step"] = (1.5 * x[:, :2].sigmoid() + 0.5).chunk(2, 1)
        state["first"], state["common"] = x[:, 2:], self.y_spatial_prior_reduction(x)

    def _predict(self, turn: int, state: State) -> Prediction:
        if turn:
            adaptor = self.get_submodule(f"y_spatial_prior_adaptor_{turn}")
            x = self.y_spatial_prior(adaptor(torch.cat([state["y_hat"], state["common"]], 1)))
        scale, mean = (_take(part, turn) for part in (x if turn else state["first"]).chunk(2, 1))
        return Prediction(mean, lower_bound(scale, _DENSITY.lowest).log())

    def _target(self, turn: int, features: Features, state: State, guess: Prediction) -> Tensor:
        assert guess.mean is not None
        residual = _take(features["y"] * state["gain"], turn) - guess.mean
        return residual.clamp(-128, 127) + guess.mean

    def _absorb(self, turn: int, state: State, value: Tensor, symbols: Tensor) -> None:
        state["y_hat"] = state["y_hat"] + _spread(value, turn) if turn else _spread(value, turn)

    def latent(self, state: State) -> Tensor:
        return state["y_hat"] * state["step"]

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        x = self.dec[0](latent) * looked_up(self.q_scale_dec.flatten(1), lmbda)
        x = F.pixel_shuffle(self.dec[1](x), _PATCH).clamp(0, 1)
        return _mixed(x, _TO_RGB, -_TO_RGB @ _NEUTRAL)


def from_authors(tensors: Mapping[str, Tensor]) -> tuple[Settings, dict[str, Tensor]]:
    def blocks(prefix: str) -> int:
        return len({key.split(".")[2] for key in tensors if key.startswith(prefix)}) - 1

    levels, width = tensors["q_scale_enc"].shape[:2]
    y, z = len(tensors["y_spatial_prior_reduction.bias"]), tensors["bit_estimator_z.f1.h"].shape[1]
    return Settings(y, z, width, (blocks("enc.enc_2."), blocks("dec.dec_1.")), levels), dict(
        tensors
    )
