"""The default model: AsymLLIC's asymmetry, on a latent that is mostly exact zeros.

x ─ g_a ─┬─ h_a ─ z, with each cell's colour ═╗
         ├─ thumbnail ════════════════════════╬═ h_s ═╗
         └─ coarse, fine and finest ══════════╩═ slice by slice ─ y_hat ─ g_s[decoder] ─ x_hat
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Tensor, nn

from .._chain.protocol import Features, Model, Rate, Stage, State
from . import micro_transforms
from .micro_blocks import Tied, settle
from .micro_context import Context, HyperAnalysis, HyperSynthesis
from .micro_thumbnail import Thumbnail
from .micro_transforms import Analysis, Synthesis
from .nano_blocks import inherit_blocks


@dataclass(frozen=True)
class Settings:
    """Triples are for strides 4, 8 and 16. Pairs are for the coarse and the fine latents."""

    analysis_blocks: tuple[int, int, int] = (3, 6, 3)
    best_blocks: tuple[int, int, int] = (3, 4, 3)
    fast_blocks: tuple[int, ...] = (1, 1, 1)  # Empty leaves out the fast decoder.
    hidden: tuple[int, int, int] = (32, 192, 128)  # The blocks' widths inside.
    fast_hidden: tuple[int, int, int] = (32, 96, 128)
    coarse_slices: tuple[int, ...] = (13, 48)
    fine_slices: tuple[int, ...] = (16, 64)
    checkerboards: tuple[int, int] = (2, 1)  # How many of the first slices take two passes.
    z_channels: int = 12
    context_widths: tuple[int, int] = (64, 48)
    context_blocks: tuple[int, int] = (1, 1)  # In each pass.
    tune: Literal["psnr", "perceptual"] = "perceptual"  # What the weights were trained for.


TINY = Settings(
    (1, 1, 1), (1, 1, 1), (0, 1, 0), (8, 8, 8), (8, 4, 8), (61,), (80,), (1, 0), 2, (8, 8)
)


def teacher_of(settings: Settings) -> Settings:
    """With no fast decoder, and one more block in each coarse pass."""
    coarse, fine = settings.context_blocks
    return replace(settings, fast_blocks=(), context_blocks=(coarse + 1, fine), tune="psnr")


def student_of(settings: Settings) -> Settings:
    """The final model for the weights of any stage. Only a teacher has no fast decoder."""
    coarse, fine = settings.context_blocks
    if not settings.fast_blocks:
        light = max(coarse - 1, 0), fine
        settings = replace(settings, fast_blocks=Settings().fast_blocks, context_blocks=light)
    return replace(settings, tune="perceptual")


class Micro(Model):
    name, align = "asymllic-micro", 64
    tile = 1024  # It learns to be coded in tiles.
    _sketch_scales = 16, 8, 4
    rate = Rate(0.0012, 0.4)  # It takes every lambda that the nano model does.

    def __init__(self, s: Settings) -> None:
        super().__init__()
        self.g_a = Analysis(s.analysis_blocks, s.hidden)
        self.h_a = HyperAnalysis(s.context_widths[0], s.z_channels)
        self.thumbnail = Thumbnail(s.z_channels)
        self.context = Context(
            HyperSynthesis(s.context_widths[0], s.z_channels),
            (s.coarse_slices, s.fine_slices),
            s.checkerboards,
            s.context_widths,
            s.context_blocks,
        )
        self.g_s = nn.ModuleDict({"best": Synthesis(s.best_blocks, s.hidden)})
        if s.fast_blocks:
            self.g_s["fast"] = Synthesis(s.fast_blocks, s.fast_hidden)
        self.decoders = tuple(self.g_s)
        self.settings, self.default_decoder, self._tune = s, self.decoders[-1], s.tune
        self._settle(list(self.parameters()))

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        y = self.g_a(image, lmbda)
        if not self.training:
            y = self.g_a.corrected(y, image, lmbda, self.g_s[self.decoders[-1]])
        first = self.thumbnail.features(y.thumbnail, self.h_a(y, lmbda), lmbda)
        return first | self.context.features(y)

    def stages(self) -> Sequence[Stage]:
        return self.thumbnail.stages() + self.context.stages()

    def latent(self, state: State) -> Tensor:
        return self.context.y_hat(state).packed()

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        return self.g_s[decoder](latent, lmbda)

    def _sketch(self, state: State, scale: int) -> Tensor:
        known = self.context.coarse(state, {16: 0, 8: 1, 4: None}[scale])
        g_s = self.g_s[self.decoders[-1]]
        assert isinstance(g_s, Synthesis)
        return g_s.sketch(torch.cat([state["thumbnail"], *known], 1), state["lambda"], scale)

    def _begin(self, images: Tensor) -> None:
        syntheses = [g_s for g_s in self.g_s.values() if isinstance(g_s, Synthesis)]
        self.context.start_from(micro_transforms.start_from_data(self.g_a, syntheses, images))

    def _inherit(self, origin: Model) -> None:
        inherit_blocks(self, origin)
        known = origin.state_dict()
        for name, layer in self.named_modules():
            if isinstance(layer, Tied) and not any(key.startswith(name) for key in known):
                layer.settle()

    def _settle(self, changed: Sequence[Tensor]) -> None:
        moved = set(changed)
        layers = (layer for layer in self.modules() if isinstance(layer, Tied))
        settle(layer for layer in layers if not moved.isdisjoint(layer.parameters()))
