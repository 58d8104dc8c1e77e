"""AsymLLIC (Wang et al., 2024) at the paper's size: TCM-small's encoder and a light decoder.

The authors published no widths. These are ours, chosen to meet the paper's totals.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from torch import nn

from .._chain.densities import Factorized
from . import tcm
from .skeleton import Skeleton, Transform
from .tcm_blocks import GDN, Up, subpixel


@dataclass(frozen=True)
class Settings:
    n: int = 64  # The encoder's, as in TCM.
    y_channels: int = 320
    z_channels: int = 192
    synthesis: Literal["proposed", "conv-k5", "rbu", "tcm-pruned"] = "proposed"
    synthesis_widths: tuple[int, ...] = ()  # Empty takes the design's own.
    hyper_width: int = 128
    slices: int = 5
    attention: int = 64
    units: int = 1
    shift: bool = False  # Shifted windows in the hyper decoder and the context, as in the teacher.
    hidden: tuple[int, int] = (112, 64)


TINY = Settings(
    8, 20, 8, synthesis_widths=(16, 16, 8), hyper_width=16, attention=16, hidden=(16, 8)
)

_WIDTHS = {
    "proposed": (160, 96, 80),
    "conv-k5": (112, 112, 112),
    "rbu": (120, 104, 88),
    "tcm-pruned": (96, 80, 80),
}


def _synthesis(settings: Settings) -> Transform:
    widths = settings.synthesis_widths or _WIDTHS[settings.synthesis]
    if settings.synthesis == "proposed":
        return tcm.synthesis(settings.y_channels, widths, kernel=1, shift=False)
    if settings.synthesis == "tcm-pruned":
        return tcm.synthesis(settings.y_channels, widths)
    if settings.synthesis == "rbu":
        blocks = (Up(into, out) for into, out in pairwise((settings.y_channels, *widths)))
        return Transform(*blocks, subpixel(widths[-1], 3))
    layers: list[nn.Module] = []
    for into, out in pairwise((settings.y_channels, *widths)):
        layers += [nn.ConvTranspose2d(into, out, 5, 2, 2, 1), GDN(out, inverse=True)]
    return Transform(*layers, nn.ConvTranspose2d(widths[-1], 3, 5, 2, 2, 1))


class AsymLLIC(Skeleton):
    name, align = "asymllic", 128

    def __init__(self, settings: Settings) -> None:
        s, y, z = settings, settings.y_channels, settings.z_channels
        super().__init__(
            tcm.analysis(2 * s.n, y),
            tcm.hyper_analysis(2 * s.n, y, z),
            Factorized(z),
            tcm.HyperSynthesis(s.hyper_width, y, z, s.shift),
            tcm.SliceContext(y, s.slices, s.attention, s.hidden, s.units, s.shift),
            {"fast": _synthesis(s)},
        )
        self.settings = settings
