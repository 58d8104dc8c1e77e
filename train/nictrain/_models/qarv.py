"""QARV (Duan et al., 2023): a hierarchical VAE with one set of weights for every rate.

    x ─ encoder ─┬ stride 8 ──────────────────────────────┐
                 ├ stride 16 ──────────────────┐          │      each ═ is a latent block,
                 ├ stride 32 ───────┐          │          │      and so one stage
                 └ stride 64 ─┐     │          │          │
                        bias ─═─ up ═ ═ ─ up ─ ═ ═ ═ ─ up ═ ═ ═ ─ blocks ─ up ─ blocks ─ up ─ x_hat

Parameters have the authors' names, so that their checkpoints load as they are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.densities import Gaussian
from .._chain.protocol import Features, Model, Prediction, Rate, Stage, State
from .tcm_blocks import conv, subpixel

_MEAN, _GAIN = 0.4546259594901961, 3.67572653978347
_LEAST_LOG_SCALE = -2.3
# For strides 64, 32, 16 and 8: the decoder's kernels, MLP ratios and latent blocks.
_KERNELS, _RATIOS, _LATENTS = (1, 3, 5, 7), (4, 3, 2, 1.75), (1, 2, 3, 3)


@dataclass(frozen=True)
class Settings:
    """The defaults are the authors' qarv_base. Widths run from stride 4 to stride 64."""

    encoder_widths: tuple[int, ...] = (192, 384, 512, 512, 512)
    encoder_depths: tuple[int, ...] = (7, 7, 7, 5, 4)
    decoder_widths: tuple[int, ...] = (128, 256, 384, 512, 512)
    decoder_depth: int = 8  # Blocks at stride 4.
    z_channels: tuple[int, ...] = (8, 96, 32, 32)  # From stride 8 to stride 64.
    embedding: int = 256
    norm: Literal["layer", "group", "instance"] = "layer"
    # Where lambda scales and shifts a block: 0 at its input, or after 1 the depthwise convolution,
    # 2 the norm, 3 the GELU or 4 the MLP. The paper's text fixes 1 and 2; the rest are our reading.
    affine_position: Literal[0, 1, 2, 3, 4] = 2
    latent_gain: bool = False  # Not in the paper: also scale the latents by the root of lambda.


# A CPU-sized run is too short for the adaptive norms alone to learn to follow lambda.
SMALL = Settings(
    (32, 48, 64, 64, 64),
    (1, 2, 2, 1, 1),
    (32, 48, 64, 64, 64),
    1,
    (8, 24, 16, 16),
    32,
    latent_gain=True,
)
TINY = Settings((8,) * 5, (1,) * 5, (8,) * 5, 1, (2, 4, 4, 4), 8)


class Block(nn.Module):
    """A ConvNeXt block, conditioned on lambda's embedding (B, E, 1, 1)."""

    def __init__(self, s: Settings, width: int, kernel: int, ratio: float = 2) -> None:
        super().__init__()
        self.width, self.norm, self.position = width, s.norm, s.affine_position
        hidden = int(width * ratio)
        self.modulated = hidden if self.position == 3 else width
        self.conv_dw = nn.Conv2d(width, width, kernel, padding=kernel // 2, groups=width)
        self.embedding_layer = nn.Sequential(nn.GELU(), nn.Linear(s.embedding, 2 * self.modulated))
        self.mlp = nn.ModuleDict({"fc1": nn.Linear(width, hidden), "fc2": nn.Linear(hidden, width)})
        self.gamma = nn.Parameter(torch.full((1, width, 1, 1), 1e-6))

    def forward(self, x: Tensor, embedding: Tensor) -> Tensor:
        affine = self.embedding_layer(embedding.flatten(1))[:, None, None]
        shift, scale = affine.split([self.modulated] * 2, -1)

        def at(position: int, h: Tensor) -> Tensor:
            return h * (1 + scale) + shift if position == self.position else h

        h = at(0, x.permute(0, 2, 3, 1)).permute(0, 3, 1, 2) if self.position == 0 else x
        h = at(2, self._normalise(at(1, self.conv_dw(h).permute(0, 2, 3, 1))))
        h = at(4, self.mlp["fc2"](at(3, F.gelu(self.mlp["fc1"](h)))))
        return x + (h * self.gamma.flatten()).permute(0, 3, 1, 2)

    def _normalise(self, h: Tensor) -> Tensor:
        if self.norm == "layer":
            return F.layer_norm(h, (self.width,), eps=1e-6)
        size = math.gcd(32, self.width) if self.norm == "group" else 1
        groups = h.reshape(h.shape[0], -1, self.width // size, size)
        centred = groups - groups.mean((1, 3), keepdim=True)
        variance = (centred * centred).mean((1, 3), keepdim=True)
        return (centred / (variance + 1e-6).sqrt()).reshape(h.shape)


class LatentBlock(nn.Module):
    def __init__(
        self, s: Settings, width: int, tap: int, z_channels: int, kernel: int, ratio: float
    ) -> None:
        super().__init__()
        self.z_channels = z_channels
        self.resnet_front, self.resnet_end = (Block(s, width, kernel, ratio) for _ in range(2))
        self.posterior0 = Block(s, tap, kernel)
        self.posterior1, self.posterior2 = (Block(s, width, kernel) for _ in range(2))
        self.post_merge, self.posterior = conv(width + tap, width, 1), conv(width, z_channels)
        self.z_proj, self.prior = conv(z_channels, width, 1), conv(width, 2 * z_channels, 1)


class Mark(nn.Identity):
    """Holds a place in a list of blocks: an encoder's tap, or the end of the latent blocks."""


def _run(layers: Sequence[nn.Module], x: Tensor, embedding: Tensor) -> Tensor:
    for layer in layers:
        x = layer(x, embedding) if isinstance(layer, Block) else layer(x)
    return x


def _gain(state: State) -> Tensor:
    return (state["lambda"] / 256).sqrt()


def _encoder(s: Settings) -> nn.ModuleList:
    layers: list[nn.Module] = []
    into = 3
    for level, (width, depth) in enumerate(zip(s.encoder_widths, s.encoder_depths, strict=True)):
        patch, kernel = (4, 2, 2, 2, 2)[level], (7, 7, 5, 3, 1)[level]
        layers.append(nn.Conv2d(into, width, patch, patch))
        layers += [Block(s, width, kernel) for _ in range(depth - (level < 4))]
        if level > 0:
            layers.append(Mark())
        if level < 4:
            layers.append(Block(s, width, 7))
        into = width
    return nn.ModuleList(layers)


def _decoder(s: Settings) -> nn.ModuleList:
    layers: list[nn.Module] = []
    widths, taps, zs = s.decoder_widths[::-1], s.encoder_widths[::-1], s.z_channels[::-1]
    for level, (kernel, ratio, count) in enumerate(zip(_KERNELS, _RATIOS, _LATENTS, strict=True)):
        width = widths[level]
        if level > 0:
            layers.append(Block(s, width, kernel, ratio))
        layers += [
            LatentBlock(s, width, taps[level], zs[level], kernel, ratio) for _ in range(count)
        ]
        if level == 3:
            layers.append(Mark())
        layers += [Block(s, width, kernel, ratio), subpixel(width, widths[level + 1], 1)]
    layers += [Block(s, widths[-1], 7, 1.5) for _ in range(s.decoder_depth)]
    return nn.ModuleList([*layers, subpixel(widths[-1], 3, 1, factor=4)])


class QARV(Model):
    name, align = "qarv", 64
    rate = Rate(16.0, 2048.0, 1 / 3)
    straight_through = False
    density = Gaussian(0.11, 20.0)

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings, size = settings, settings.embedding
        self.encoder = nn.ModuleDict({"enc_blocks": _encoder(settings)})
        self.dec_blocks = _decoder(settings)
        self.bias = nn.Parameter(torch.zeros(1, settings.decoder_widths[-1], 1, 1))
        self.lmb_embedding = nn.Sequential(nn.Linear(size, size), nn.GELU(), nn.Linear(size, size))
        self.frequencies: Tensor
        frequencies = 64.0 ** -torch.linspace(0, 1, size // 2, dtype=torch.float64)
        self.register_buffer("frequencies", frequencies.float(), persistent=False)

    def embed(self, lmbda: Tensor) -> Tensor:
        angles = lmbda.flatten(1).log() * (64 / math.log(8192)) * self.frequencies
        return self.lmb_embedding(torch.cat([angles.cos(), angles.sin()], 1))[:, :, None, None]

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        embedding, x = self.embed(lmbda), (image - _MEAN) * _GAIN
        features: dict[str, Tensor] = {}
        for layer in self.encoder["enc_blocks"].children():
            x = _run([layer], x, embedding)
            if isinstance(layer, Mark):
                features[f"stride_{8 << len(features)}"] = x
        return features

    def stages(self) -> Sequence[Stage]:
        taps = [f"stride_{64 >> level}" for level, n in enumerate(_LATENTS) for _ in range(n)]
        stages: list[Stage] = []
        before: list[nn.Module] = []
        for layer in self.dec_blocks:
            if isinstance(layer, LatentBlock):
                predict = partial(self._predict, before, layer)
                target = partial(self._target, taps[len(stages)], layer)
                stages.append(Stage(self.density, predict, target, partial(self._absorb, layer)))
                before = []
            else:
                before.append(layer)
        return stages

    def _predict(self, before: list[nn.Module], block: LatentBlock, state: State) -> Prediction:
        if "feature" not in state:
            state["embedding"] = self.embed(state["lambda"])
            state["feature"] = self.bias + state["grid"]
        state["feature"] = _run([*before, block.resnet_front], state["feature"], state["embedding"])
        mean, raw = block.prior(state["feature"]).split([block.z_channels] * 2, 1)
        if self.settings.latent_gain:
            mean, raw = mean * _gain(state), raw + _gain(state).log()
        return Prediction(mean, F.softplus(raw - _LEAST_LOG_SCALE) + _LEAST_LOG_SCALE)

    def _target(
        self, tap: str, block: LatentBlock, features: Features, state: State, _: Prediction
    ) -> Tensor:
        embedding = state["embedding"]
        ours = block.posterior1(state["feature"], embedding)
        merged = block.post_merge(torch.cat([ours, block.posterior0(features[tap], embedding)], 1))
        z = block.posterior(block.posterior2(merged, embedding))
        return z * _gain(state) if self.settings.latent_gain else z

    def _absorb(self, block: LatentBlock, state: State, z: Tensor, symbols: Tensor) -> None:
        if self.settings.latent_gain:
            z = z / _gain(state)
        state["feature"] = block.resnet_end(state["feature"] + block.z_proj(z), state["embedding"])

    def latent(self, state: State) -> Tensor:
        return state["feature"]

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        layers = list(self.dec_blocks)
        start = next(i for i, layer in enumerate(layers) if isinstance(layer, Mark))
        return _run(layers[start:], latent, self.embed(lmbda)) * 0.5 + 0.5
