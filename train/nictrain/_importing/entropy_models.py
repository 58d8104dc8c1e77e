"""CompressAI's entropy models, known by what they can do, so that a fork's count as well."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from unittest import mock

import torch
from torch import Tensor, nn

from .._chain.densities import Gaussian, ScaleDensity


def is_bottleneck(module: nn.Module) -> bool:
    return hasattr(module, "quantiles") and hasattr(module, "_logits_cumulative")


def is_conditional(module: nn.Module) -> bool:
    return hasattr(module, "_likelihood") and hasattr(module, "lower_bound_scale")


def entropy_models(net: nn.Module) -> dict[str, Any]:
    return {name: m for name, m in net.named_modules() if is_bottleneck(m) or is_conditional(m)}


def coder_modules() -> list[Any]:
    """Each copy of their compiled rANS coder that is loaded."""
    named = (m for name, m in list(sys.modules.items()) if name.rpartition(".")[2] == "ans")
    return [module for module in named if hasattr(module, "RansDecoder")]


@contextmanager
def writing_through(spy: Callable[[Any], Callable[..., Any]]) -> Iterator[None]:
    """Meanwhile `spy(real)` takes the place of the method that is given all symbols."""
    with ExitStack() as patches:
        for module in coder_modules():
            for kind in (module.RansEncoder, module.BufferedRansEncoder):
                method = spy(kind.encode_with_indexes)
                patches.enter_context(mock.patch.object(kind, "encode_with_indexes", method))
        yield


def refusing_overflow(real: Callable[..., Any]) -> Callable[..., Any]:
    """Their coder never returns from a symbol of 2^27 or more."""

    def write(coder: Any, symbols: Any, *rest: Any) -> Any:
        if len(symbols) and max(max(symbols), -min(symbols)) >= 1 << 26:
            raise OverflowError("its symbols overflow, so the weights may be damaged")
        return real(coder, symbols, *rest)

    return write


def scale_bound(conditional: Any) -> float:
    return round(float(conditional.lower_bound_scale.bound), 6)


def update_tables(net: Any) -> None:
    """What their own `compress` needs, whatever tables the checkpoint had."""
    with suppress(AttributeError, TypeError):
        net.update(force=True)
    table = torch.linspace(torch.tensor(0.11).log(), torch.tensor(256).log(), 64).exp()
    for module in entropy_models(net).values():
        if is_bottleneck(module):
            module.update()
        else:
            module.update_scale_table(table)


@torch.no_grad()
def settle_quantiles(bottleneck: Any) -> None:
    """By bisection, in place of the auxiliary loss and its second optimiser."""
    high = torch.full_like(bottleneck.quantiles, 4096)
    low = -high
    for _ in range(26):
        middle = (low + high) / 2
        above = bottleneck._logits_cumulative(middle, True) > bottleneck.target
        low, high = torch.where(above, low, middle), torch.where(above, middle, high)
    bottleneck.quantiles.copy_(high)


@dataclass(frozen=True)
class Bottleneck:
    """The density of whole steps from the median, or from zero."""

    module: Any
    centred: bool = True
    step: float = 1.0

    def mass(self, residual: Tensor) -> Tensor:
        medians = self.module.quantiles[:, 0, 1].detach().view(1, -1, 1, 1)
        by_channel = (residual * self.step + medians * self.centred).transpose(0, 1)
        points = by_channel.reshape(len(by_channel), 1, -1)
        if self.step == 1:
            mass = self.module._likelihood(points)
            mass = mass[0] if isinstance(mass, tuple) else mass
        else:
            below, above = (
                self.module._logits_cumulative(points + side * self.step, True).sigmoid()
                for side in (-0.5, 0.5)
            )
            mass = above - below
        return mass.view(by_channel.shape).transpose(0, 1)


@dataclass(frozen=True)
class _Conditional(ScaleDensity):
    """A family that is not Gaussian, such as Laplace's."""

    module: Any = None

    def mass(self, residual: Tensor, log_scale: Tensor) -> Tensor:
        return self.module._likelihood(*torch.broadcast_tensors(residual, log_scale.exp()))


def scale_density(module: Any, lowest: float, round_up: bool, whole: bool) -> ScaleDensity:
    gaussian = Gaussian(lowest, round_up=round_up, whole=whole)
    if "weights" in inspect.signature(module._likelihood).parameters:
        return gaussian
    own = _Conditional(lowest, round_up=round_up, whole=whole, module=module)
    points = torch.arange(4.0).to(module.lower_bound_scale.bound)
    alike = torch.allclose(
        own.mass(points, 0 * points), gaussian.mass(points, 0 * points), atol=1e-5
    )
    return gaussian if alike else own
