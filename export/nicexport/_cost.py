"""Which weights a piece touches, and how many multiply-accumulates it takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import nn
from torch.overrides import TorchFunctionMode
from torch.utils.flop_counter import FlopCounterMode

from nictrain import Model

from ._pieces import Piece


@dataclass(frozen=True)
class Cost:
    weights: frozenset[str]  # Parameters and buffers, by name.
    activations: frozenset[str]  # PyTorch's own layers that hold no weights, as "name:class".
    macs: int  # Of convolutions and matrix products.


class _Touching(TorchFunctionMode):
    def __init__(self, names: dict[int, str]) -> None:
        super().__init__()
        self._names = names
        self.touched: set[str] = set()

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        for argument in (*args, *kwargs.values()):
            for item in argument if isinstance(argument, list | tuple) else [argument]:
                if id(item) in self._names:
                    self.touched.add(self._names[id(item)])
        return func(*args, **kwargs)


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
    return Cost(frozenset(touching.touched), frozenset(called), counter.get_total_flops() // 2)


def parameters(model: Model, weights: frozenset[str]) -> int:
    return sum(p.numel() for name, p in model.named_parameters() if name in weights)
