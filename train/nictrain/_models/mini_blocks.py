"""What the mini model adds to the micro model's transforms: gates, and a tail on the pixels.

Both gates shut as their input grows. So a layer can smooth what is faint and leave an edge alone,
which a clipped activation cannot do. Flat colour still passes through exactly.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.constants import constant
from .micro_blocks import COLOURS, Block, Tied, precisely, repeat_edge


class Gate(nn.Module):
    """Clips values to a bound. Each of the first is then shut by a control, from 1 / slope on."""

    def __init__(self, gated: int, plain: int, slope: float, bound: float = math.inf) -> None:
        super().__init__()
        self._parts, self.slope, self.bound = [gated, plain], slope, bound

    def forward(self, values: Tensor, control: Tensor) -> Tensor:
        if self.bound < math.inf:
            values = F.hardtanh(values, -self.bound, self.bound)
        opening = (1 - self.slope * control.abs()).relu()
        if not self._parts[1]:
            return values * opening
        gated, plain = values.split(self._parts, 1)
        return torch.cat([gated * opening, plain], 1)


class GatedBlock(Block):
    """A block in which the first half of the hidden units each have a gate."""

    def __init__(self, width: int, hidden: int, offset: bool) -> None:
        super().__init__(width, hidden, offset)
        self.gate = nn.Conv2d(width, hidden // 2, self.expand.kernel_size[0], bias=False)
        self.gate.weight.data *= 0.1
        self.activation = Gate(hidden // 2, hidden - hidden // 2, 0.25, 1)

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
        control, values = sums.split([gates, self.expand.out_channels], 1)
        return x + F.conv2d(self.activation(values, control), self.project.weight, bias)


class Tail(Tied):
    """A residual filter of a picture that is folded to stride 2, (B, 12, H / 2, W / 2).

    Each unit measures a difference within 4x4 pixels, and is its own gate. So it acts on ringing
    and blotches, which are about as large as the quantisation step, and not on edges.
    """

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.expand = nn.Conv2d(4 * COLOURS, hidden, 2, bias=False)
        self.project = nn.Conv2d(hidden, 4 * COLOURS, 2, bias=False)
        self.activation = Gate(hidden, 0, 0.5)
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
        return x + F.conv2d(self.activation(units, units), 0.25 * self.project.weight)
