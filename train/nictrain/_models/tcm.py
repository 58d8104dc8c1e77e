"""TCM (Liu, Sun and Katto, CVPR 2023), in AsymLLIC's skeleton."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor, nn

from .._chain.densities import Factorized, Gaussian, lower_bound
from .._chain.protocol import Features, Prediction, Stage, State
from .skeleton import Context, Skeleton, Transform
from .tcm_blocks import Down, SliceAttention, Up, conv, mixed_pair, subpixel


@dataclass(frozen=True)
class Settings:
    """The defaults are TCM-small. The medium and large models have n = 96 and 128."""

    n: int = 64  # Trunks are 2n wide.
    y_channels: int = 320
    z_channels: int = 192
    slices: int = 5
    attention: int = 128
    hidden: tuple[int, int] = (224, 128)


TINY = Settings(n=8, y_channels=20, z_channels=8, attention=16, hidden=(16, 16))


def analysis(width: int, y_channels: int) -> Transform:
    return Transform(
        *(Down(3, width), *mixed_pair(width, 8, 8)),
        *(Down(width, width), *mixed_pair(width, 16, 8)),
        *(Down(width, width), *mixed_pair(width, 32, 8)),
        conv(width, y_channels, stride=2),
    )


def synthesis(
    y_channels: int, widths: Sequence[int], kernel: int = 3, shift: bool = True
) -> Transform:
    layers: list[nn.Module] = []
    for into, width, head_size in zip((y_channels, *widths), widths, (32, 16, 8), strict=False):
        layers += [Up(into, width, kernel), *mixed_pair(width, head_size, 8, shift)]
    return Transform(*layers, subpixel(widths[-1], 3))


def hyper_analysis(width: int, y_channels: int, z_channels: int) -> Transform:
    return Transform(
        Down(y_channels, width), *mixed_pair(width, 32, 4), conv(width, z_channels, stride=2)
    )


class HyperSynthesis(nn.Module):
    """z_hat to the features for the means and those for the scales, one after the other."""

    def __init__(self, width: int, y_channels: int, z_channels: int, shift: bool = True) -> None:
        super().__init__()
        self.mean, self.scale = (
            nn.Sequential(
                Up(z_channels, width), *mixed_pair(width, 32, 4, shift), subpixel(width, y_channels)
            )
            for _ in range(2)
        )

    def forward(self, z_hat: Tensor, lmbda: Tensor) -> Tensor:
        return torch.cat([self.mean(z_hat), self.scale(z_hat)], 1)


class SliceContext(Context):
    """Each slice of channels is predicted from the hyperprior and the slices before it."""

    density = Gaussian()

    def __init__(
        self,
        y_channels: int,
        slices: int,
        attention: int,
        hidden: tuple[int, int],
        units: int = 3,
        shift: bool = True,
    ) -> None:
        super().__init__()
        self.y_channels = y_channels
        self.edges = [y_channels * i // slices for i in range(slices + 1)]
        spans = list(zip(self.edges, self.edges[1:], strict=False))

        def head(into: int, out: int) -> nn.Sequential:
            return nn.Sequential(
                conv(into, hidden[0]), nn.GELU(), conv(*hidden), nn.GELU(), conv(hidden[1], out)
            )

        self.atten_mean, self.atten_scale = (
            nn.ModuleList(SliceAttention(y_channels + a, attention, units, shift) for a, _ in spans)
            for _ in range(2)
        )
        self.cc_mean_transforms, self.cc_scale_transforms = (
            nn.ModuleList(head(y_channels + a, b - a) for a, b in spans) for _ in range(2)
        )
        self.lrp_transforms = nn.ModuleList(head(y_channels + b, b - a) for a, b in spans)

    def stages(self) -> Sequence[Stage]:
        return [
            Stage(
                self.density,
                partial(self._predict, i),
                partial(self._target, i),
                partial(self._absorb, i),
            )
            for i in range(len(self.edges) - 1)
        ]

    def y_hat(self, state: State) -> Tensor:
        return torch.cat([state[f"y_hat_{i}"] for i in range(len(self.edges) - 1)], 1)

    def _predict(self, index: int, state: State) -> Prediction:
        earlier = [state[f"y_hat_{i}"] for i in range(index)]
        for_mean, for_scale = state["hyper"].split([self.y_channels] * 2, 1)
        state["support"] = self.atten_mean[index](torch.cat([for_mean, *earlier], 1))
        for_scale = self.atten_scale[index](torch.cat([for_scale, *earlier], 1))
        scale = lower_bound(self.cc_scale_transforms[index](for_scale), self.density.lowest)
        return Prediction(self.cc_mean_transforms[index](state["support"]), scale.log())

    def _target(self, index: int, features: Features, state: State, _: Prediction) -> Tensor:
        return features["y"][:, self.edges[index] : self.edges[index + 1]]

    def _absorb(self, index: int, state: State, value: Tensor, symbols: Tensor) -> None:
        correction = self.lrp_transforms[index](torch.cat([state["support"], value], 1))
        state[f"y_hat_{index}"] = value + 0.5 * torch.tanh(correction)


class TCM(Skeleton):
    name, align = "tcm", 128

    def __init__(self, settings: Settings) -> None:
        width, y, z = 2 * settings.n, settings.y_channels, settings.z_channels
        super().__init__(
            analysis(width, y),
            hyper_analysis(width, y, z),
            Factorized(z),
            HyperSynthesis(width, y, z),
            SliceContext(y, settings.slices, settings.attention, settings.hidden),
            {"best": synthesis(y, [width] * 3)},
        )
        self.settings = settings


_RENAMED = (
    (r"^g_s\.", "g_s.best."),
    (r"^h_(mean|scale)_s\.", r"h_s.\1."),
    (r"^(atten_\w+\.\d+)\.0\.", r"context.\1."),
    (r"^(cc_\w+|lrp_transforms)\.", r"context.\1."),
)


def from_authors(tensors: Mapping[str, Tensor]) -> tuple[Settings, dict[str, Tensor]]:
    """Read the widths from the shapes, and move each tensor to its place in the skeleton."""
    renamed = {}
    for key, tensor in tensors.items():
        for pattern, replacement in _RENAMED:
            key = re.sub(pattern, replacement, key)
        renamed[key] = tensor
    head = "cc_mean_transforms.0"
    settings = Settings(
        n=len(tensors["g_a.0.conv1.weight"]) // 2,
        y_channels=len(tensors["g_a.9.weight"]),
        z_channels=len(tensors["h_a.3.weight"]),
        slices=len(tensors["g_a.9.weight"]) // len(tensors[f"{head}.4.weight"]),
        attention=len(tensors["atten_mean.0.0.in_conv.weight"]),
        hidden=(len(tensors[f"{head}.0.weight"]), len(tensors[f"{head}.2.weight"])),
    )
    return settings, renamed
