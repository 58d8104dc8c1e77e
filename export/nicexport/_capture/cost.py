"""Which weights a piece touches, and how many multiply-accumulates it takes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils.flop_counter import FlopCounterMode

from nicrun._format.manifest import Grid
from nictrain import Model

from .pieces import Chain, Piece


@dataclass(frozen=True)
class Cost:
    weights: frozenset[str]  # Parameters and buffers, by name.
    activations: frozenset[str]  # PyTorch's own layers that hold no weights, as "name:class".
    bounds: frozenset[float]  # Where it clips, which no sample picture may reach.
    macs: int  # Of convolutions and matrix products.
    sizes: frozenset[int]  # In bytes, of the tensors that it makes.


class _Touching(TorchFunctionMode):
    def __init__(self, names: dict[int, str]) -> None:
        super().__init__()
        self._names = names
        self.touched: set[str] = set()
        self.bounds: set[float] = set()
        self.sizes: set[int] = set()

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        for argument in (*args, *kwargs.values()):
            for item in argument if isinstance(argument, list | tuple) else [argument]:
                if id(item) in self._names:
                    self.touched.add(self._names[id(item)])
        if getattr(func, "__name__", "").startswith(("clamp", "clip", "hardtanh", "threshold")):
            given = (*args, *kwargs.values())
            self.bounds.update(float(value) for value in given if type(value) in (int, float))
        result = func(*args, **kwargs)
        if isinstance(result, Tensor):
            self.sizes.add(result.nbytes)
        return result


def measure(model: Model, piece: Piece) -> Cost:
    stored = model.state_dict(keep_vars=True)
    called: set[str] = set()
    hooks = [
        module.register_forward_hook(
            lambda m, *_, name=name: called.add(f"{name}:{type(m).__name__}")
        )
        for name, module in model.named_modules()
        if type(module).__module__ == nn.ReLU.__module__
    ]
    try:
        with (
            FlopCounterMode(display=False) as counter,
            _Touching({id(tensor): name for name, tensor in stored.items()}) as touching,
        ):
            piece.step(dict(piece.before))
    finally:
        for hook in hooks:
            hook.remove()
    return Cost(
        frozenset(touching.touched),
        frozenset(called),
        frozenset(touching.bounds),
        counter.get_total_flops() // 2,
        frozenset(touching.sizes),
    )


def _macs_per_cell(a: Grid, macs_a: int, b: Grid, macs_b: int) -> float:
    """On a large picture. On these two small ones, work on the padding would count for much.

    The count is taken to be so much for each cell, plus so much for each along the border.
    """
    (area_a, area_b), (side_a, side_b) = map(math.prod, (a, b)), map(sum, (a, b))
    return max(0.0, (macs_a * side_b - macs_b * side_a) / (area_a * side_b - area_b * side_a))


class Costs(NamedTuple):
    """Each piece's, on the first chain, and what it takes for each pixel of a large picture."""

    each: dict[str, Cost]
    macs_per_pixel: dict[str, float]
    bytes_per_pixel: dict[str, float]  # Of its largest tensor that grows with the picture.


def of_chains(chain: Chain, second: Chain) -> Costs:
    """The second is of a smaller size."""
    costs, others = (
        {name: measure(c.model, piece) for name, piece in c.pieces.items()} for c in (chain, second)
    )
    pixels = math.prod(chain.grid) * chain.model.align**2
    sizes = {
        name: max(costs[name].sizes - others[name].sizes, default=0) / pixels for name in costs
    }
    return Costs(costs, _macs_per_pixel(chain, costs, second.grid, others), sizes)


def _macs_per_pixel(
    chain: Chain, costs: Mapping[str, Cost], second: Grid, others: Mapping[str, Cost]
) -> dict[str, float]:
    model, (rows, columns) = chain.model, chain.grid
    per_cell = {
        name: _macs_per_cell(chain.grid, costs[name].macs, second, others[name].macs)
        for name in costs
    }
    for index in range(len(chain.stages)):
        # These were run on one position for each column.
        for name in costs.keys() & {f"wavefront_{index}", f"finish_{index}"}:
            positions = chain.examples[f"symbols_{index}"][0, 0].numel()
            per_cell[name] = costs[name].macs / columns * positions / (rows * columns)
    return {name: macs / model.align**2 for name, macs in per_cell.items()}


def parameters(model: Model, weights: frozenset[str]) -> int:
    return sum(p.numel() for name, p in model.named_parameters() if name in weights)
