"""The third model: the micro model's transforms with gates and a tail, and exact priors.

x ─ g_a ─┬─ h_a ─ z, with each cell's colour ═╗
         └─ thumbnail, coarse, fine, finest ══╩═ four more stages ─ y_hat ─ g_s[decoder] ─ x_hat
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.protocol import Features, Model, Stage, State
from . import micro_transforms
from .micro import Micro
from .micro_blocks import Tied, settle
from .micro_context import HyperAnalysis
from .micro_transforms import Analysis
from .mini_blocks import GatedBlock, Tail
from .mini_context import RATE, SLICES, Context
from .nano_blocks import inherit_blocks


@dataclass(frozen=True)
class Settings:
    """Triples are for strides 4, 8 and 16. Pairs are for the coarse and the fine latents."""

    analysis_blocks: tuple[int, int, int] = (3, 6, 3)
    best_blocks: tuple[int, int, int] = (3, 4, 3)
    fast_blocks: tuple[int, int, int] = (1, 1, 1)
    hidden: tuple[int, int, int] = (32, 192, 128)  # The blocks' widths inside.
    fast_hidden: tuple[int, int, int] = (32, 96, 128)
    best_tail: tuple[int, ...] = (32, 16)  # The units of each filter on the pixels.
    fast_tail: tuple[int, ...] = (16,)
    z_channels: int = 16
    context_widths: tuple[int, int] = (64, 48)
    context_blocks: tuple[int, int] = (1, 1)  # In each pass.
    tune: Literal["psnr", "perceptual"] = "perceptual"  # What the weights were trained for.


TINY = Settings((1, 1, 1), (1, 1, 1), (0, 1, 0), (8, 8, 8), (8, 4, 8), (4,), (2,), 2, (8, 8))


class Synthesis(micro_transforms.Synthesis):
    def __init__(self, depths: Sequence[int], hidden: Sequence[int], tail: Sequence[int]) -> None:
        super().__init__(depths, hidden, GatedBlock)
        self.tail = nn.Sequential(*map(Tail, tail))

    def finish(self, x: Tensor) -> Tensor:
        return F.pixel_shuffle(self.tail(F.pixel_unshuffle(x, 2)), 2)


class Mini(Model):
    name, align, rate = "asymllic-mini", 64, RATE
    tile = 1024  # It learns to be coded in tiles.
    decoders, default_decoder = ("best", "fast"), "fast"
    _exact = _screen = True
    _sketch_scales = 16, 8, 4

    def __init__(self, s: Settings) -> None:
        super().__init__()
        self.g_a = Analysis(s.analysis_blocks, s.hidden, GatedBlock)
        self.h_a = HyperAnalysis(s.context_widths[0], s.z_channels)
        self.context = Context(s.z_channels, s.context_widths, s.context_blocks)
        self._syntheses = {
            "best": Synthesis(s.best_blocks, s.hidden, s.best_tail),
            "fast": Synthesis(s.fast_blocks, s.fast_hidden, s.fast_tail),
        }
        self.g_s = nn.ModuleDict(self._syntheses)
        self.settings, self._tune = s, s.tune
        self._settle(list(self.parameters()))

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        y = self.g_a(image, lmbda)
        if not self.training:
            y = self.g_a.corrected(y, image, lmbda, self._syntheses["fast"])
        return self.context.features(y, self.h_a(y, lmbda), lmbda)

    def stages(self) -> Sequence[Stage]:
        return self.context.stages()

    def latent(self, state: State) -> Tensor:
        return self.context.y_hat(state).packed()

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        return self.g_s[decoder](latent, lmbda)

    def _sketch(self, state: State, scale: int) -> Tensor:
        names = ["thumbnail", "coarse_low", "coarse_high"][: {16: 1, 8: 2, 4: 3}[scale]]
        known = torch.cat([state[name] for name in names], 1)
        return self._syntheses["fast"].sketch(known, state["lambda"], scale)

    def _begin(self, images: Tensor) -> None:
        syntheses = list(self._syntheses.values())
        self.context.start_from(micro_transforms.start_from_data(self.g_a, syntheses, images))

    @torch.no_grad()
    def _inherit(self, origin: Model) -> None:
        """From a micro model, it takes the transforms and each channel's quantisation step."""
        inherit_blocks(self, origin)
        if isinstance(origin, Micro):
            starts = origin.context.starts()
            self.context.start_from([part[:2] for part in starts])
            for name, (part, channels) in SLICES.items():
                slopes = starts[("coarse", "fine", "finest").index(part)][2, list(channels)]
                self.context.get_parameter(f"slices.{name}.step.slope").view(-1).copy_(slopes)

    def _settle(self, changed: Sequence[Tensor]) -> None:
        moved = set(changed)
        layers = (layer for layer in self.modules() if isinstance(layer, Tied))
        settle(layer for layer in layers if not moved.isdisjoint(layer.parameters()))
