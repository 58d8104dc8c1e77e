"""The first shipped model: AsymLLIC's skeleton, with parts that two cores can train and run.

Lambda scales the picture on the way in and out. So no block is conditioned on it, and each is a
plain run of convolutions that a runtime can fuse.
"""

from dataclasses import dataclass, replace

from torch import Tensor

from .._chain.densities import Factorized
from .._chain.protocol import Model, Rate
from . import nano_transforms
from .nano_blocks import inherit_blocks
from .nano_context import HyperAnalysis, HyperSynthesis, SlicedContext
from .nano_transforms import Analysis, Synthesis, Widths
from .skeleton import Skeleton


@dataclass(frozen=True)
class Settings:
    """Triples are for strides 4, 8 and 16. Pairs are for the coarse and the fine latents."""

    width: int = 32  # At stride 4.
    coarse_slices: tuple[int, ...] = (4, 12, 48)
    fine_slices: tuple[int, ...] = (16, 24, 40)
    checkerboards: tuple[int, int] = (2, 1)  # How many of the first slices take two passes.
    z_channels: int = 16
    analysis_blocks: tuple[int, int, int] = (3, 4, 2)
    best_blocks: tuple[int, int, int] = (3, 3, 2)
    fast_blocks: tuple[int, ...] = (1, 1, 1)  # Empty leaves out the fast decoder.
    context_widths: tuple[int, int] = (64, 48)
    context_blocks: tuple[int, int] = (1, 1)  # In each pass.
    context_expansion: int = 1  # A block's hidden width, over the state's.


TINY = Settings(8, (2, 6), (2, 4), (1, 1), 4, (1, 1, 1), (1, 1, 1), (0, 1, 0), (8, 8))
_TEACHERS_EXTRA_BLOCKS, _TEACHERS_EXPANSION = 2, 2


def teacher_of(settings: Settings) -> Settings:
    """With no fast decoder, and a context with wider blocks, and more in each coarse pass."""
    coarse, fine = settings.context_blocks
    return replace(
        settings,
        fast_blocks=(),
        context_blocks=(coarse + _TEACHERS_EXTRA_BLOCKS, fine),
        context_expansion=_TEACHERS_EXPANSION,
    )


def student_of(settings: Settings) -> Settings:
    """The final model for the weights of any stage: the usual light parts, where it has none."""
    (coarse, fine), usual = settings.context_blocks, Settings()
    settings = replace(settings, fast_blocks=settings.fast_blocks or usual.fast_blocks)
    if settings.context_expansion != _TEACHERS_EXPANSION or coarse < _TEACHERS_EXTRA_BLOCKS:
        return settings
    return replace(
        settings,
        context_blocks=(coarse - _TEACHERS_EXTRA_BLOCKS, fine),
        context_expansion=usual.context_expansion,
    )


def with_context_of(settings: Settings, other: Settings) -> Settings:
    return replace(
        settings, context_blocks=other.context_blocks, context_expansion=other.context_expansion
    )


class Nano(Skeleton):
    name, align = "asymllic-nano", 32
    tile = 1024  # It learns to be coded in tiles.
    rate = Rate(0.0012, 0.2)

    def __init__(self, s: Settings) -> None:
        widths = Widths(s.width, sum(s.coarse_slices), sum(s.fine_slices))
        if widths.coarse % 4:
            raise ValueError("the coarse slices must add up to a multiple of 4")
        depths = {"best": s.best_blocks, "fast": s.fast_blocks}
        slices = s.coarse_slices, s.fine_slices
        super().__init__(
            Analysis(widths, s.analysis_blocks),
            HyperAnalysis(widths, s.context_widths[0], s.z_channels),
            Factorized(s.z_channels, spread=2.0),
            HyperSynthesis(s.z_channels, s.context_widths[0]),
            SlicedContext(
                widths,
                slices,
                s.checkerboards,
                s.context_widths,
                s.context_blocks,
                s.context_expansion,
            ),
            {name: Synthesis(widths, blocks) for name, blocks in depths.items() if blocks},
        )
        self.settings, self.default_decoder = s, self.decoders[-1]

    def _inherit(self, origin: Model) -> None:
        inherit_blocks(self, origin)

    def _begin(self, images: Tensor) -> None:
        assert isinstance(self.g_a, Analysis) and isinstance(self.context, SlicedContext)
        syntheses = [g_s for g_s in self.g_s.values() if isinstance(g_s, Synthesis)]
        self.context.start_from(nano_transforms.start_from_data(self.g_a, syntheses, images))
