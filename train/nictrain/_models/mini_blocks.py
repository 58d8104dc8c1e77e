"""What the mini model adds to the micro model's transforms: gates, and a tail on the pixels.

Both gates shut as their input grows. So a layer can smooth what is faint and leave an edge alone,
which a clipped activation cannot do. Flat colour still passes through exactly.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.constants import constant
from .micro_blocks import COLOURS, Block, Tied, precisely, repeat_edge

_GATE_SLOPE, _TAIL_SLOPE = 0.25, 0.5


def _gate(x: Tensor, slope: float) -> Tensor:
    """One at zero, and zero from 1 / slope on."""
    return (1 - slope * x.abs()).relu()


class GatedBlock(Block):
    """A block in which the first half of the hidden units each have a gate."""

    def __init__(self, width: int, hidden: int, offset: bool) -> None:
        super().__init__(width, hidden, offset)
        self.gate = nn.Conv2d(width, hidden // 2, self.expand.kernel_size[0], bias=False)
        self.gate.weight.data *= 0.1

    def tied(self) -> dict[str, Tensor]:
        """With no detail every gate is open, so the plain block's ties still hold."""
        if self.spatial is not None:
            return super().tied()
        weight = self.gate.weight
        detail = constant((0,) * COLOURS + (1,) * (weight.shape[1] - COLOURS), weight)
        return super().tied() | {"gate.weight": weight * detail.view(1, -1, 1, 1)}

    def forward(self, x: Tensor) -> Tensor:
        x, gates = self.laid_out(x), self.gate.out_channels
        if self.spatial is None:
            gate, expand, bias = self.current("gate.weight", "expand.weight", "project.bias")
            seen = F.pad(x, [1] * 4)
        else:
            spatial, bias = self.current("spatial.weight", "project.bias")
            gate, expand = self.gate.weight, self.expand.weight
            seen = F.conv2d(x, spatial, padding=1, groups=len(spatial))
        biases = F.pad(self.expand.get_parameter("bias"), (gates, 0))
        sums = F.conv2d(seen, torch.cat([gate, expand]), biases)
        control, gated, plain = sums.split([gates, gates, self.expand.out_channels - gates], 1)
        hidden = torch.cat([F.hardtanh(gated) * _gate(control, _GATE_SLOPE), F.hardtanh(plain)], 1)
        return x + F.conv2d(hidden, self.project.weight, bias)


class Tail(Tied):
    """A residual filter of a picture that is folded to stride 2, (B, 12, H / 2, W / 2).

    Each unit measures a difference within 4x4 pixels, and is its own gate. So it acts on ringing
    and blotches, which are about as large as the quantisation step, and not on edges.
    """

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.expand = nn.Conv2d(4 * COLOURS, hidden, 2, bias=False)
        self.project = nn.Conv2d(hidden, 4 * COLOURS, 2, bias=False)
        self.expand.weight.data *= 4
        self.project.weight.data.zero_()

    def tied(self) -> dict[str, Tensor]:
        by_colour = self.expand.weight.unflatten(1, (COLOURS, 4))
        level = by_colour.mean((2, 3, 4), keepdim=True)
        return {"expand.weight": (by_colour - level).flatten(1, 2)}

    def forward(self, x: Tensor) -> Tensor:
        (weight,) = self.current("expand.weight")
        x = self.laid_out(x)
        with precisely(x):
            units = F.conv2d(repeat_edge(x, 1), weight)
        return x + F.conv2d(units * _gate(units, _TAIL_SLOPE), 0.25 * self.project.weight)
