"""Marked entropy models, and CompressAI's: known by what they can do, so that a fork's count."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any
from unittest import mock

import torch
from torch import Tensor, nn

from .._chain.densities import ChannelDensity, Gaussian, ScaleDensity
from .._marker import marked_method

_LOWEST_MARKED_SCALE = 0.04  # Its own bound is not known, and the usual ones are higher.
_ROLES = {
    "scale": ("scale", "sigma", "std"),
    "mean": ("mean", "mu", "loc"),
    "weight": ("weight", "prob"),
}


def is_bottleneck(module: nn.Module) -> bool:
    return hasattr(module, "quantiles") and hasattr(module, "_logits_cumulative")


def is_conditional(module: nn.Module) -> bool:
    return hasattr(module, "_likelihood") and hasattr(module, "lower_bound_scale")


def entropy_models(net: nn.Module) -> dict[str, Any]:
    kinds = is_bottleneck, is_conditional, marked_method
    return {name: m for name, m in net.named_modules() if any(kind(m) for kind in kinds)}


def pricing_method(module: nn.Module) -> str:
    return marked_method(module) or "_likelihood"


def roles(method: Callable[..., Any]) -> dict[str, str]:
    """Which parameter takes the "values", and any "scale", "mean" and "weight"."""
    first, *others = inspect.signature(method).parameters.values()
    found = {"values": first.name}
    for role, starts in _ROLES.items():
        if named := [p.name for p in others if p.name.startswith(starts)]:
            found[role] = named[0]
    unnamed = [p.name for p in others if p.default is p.empty and p.name not in found.values()]
    return found | dict(zip([role for role in _ROLES if role not in found], unnamed, strict=False))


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
    if not is_conditional(conditional):
        return _LOWEST_MARKED_SCALE
    return round(float(conditional.lower_bound_scale.bound), 6)


def update_tables(net: Any) -> None:
    """What their own `compress` needs, whatever tables the checkpoint had."""
    table = torch.linspace(torch.tensor(0.11).log(), torch.tensor(256).log(), 64).exp()
    with suppress(AttributeError, TypeError):
        parameters = inspect.signature(net.update).parameters
        net.update(**{"force": True} if "force" in parameters else {"scale_table": table})
    for module in entropy_models(net).values():
        if is_bottleneck(module):
            module.update()
        elif hasattr(module, "update_scale_table"):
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
class _Marked:
    """A distribution for each channel, of the user's own."""

    module: Any

    def mass(self, residual: Tensor) -> Tensor:
        return getattr(self.module, pricing_method(self.module))(residual)


def channel_density(module: Any, centred: bool, step: float) -> ChannelDensity:
    return _Marked(module) if marked_method(module) else Bottleneck(module, centred, step)


@dataclass(frozen=True)
class _Conditional(ScaleDensity):
    """A family that is not Gaussian, such as Laplace's."""

    module: Any = None

    def mass(self, residual: Tensor, log_scale: Tensor) -> Tensor:
        method = getattr(self.module, pricing_method(self.module))
        values, scales = torch.broadcast_tensors(residual, log_scale.exp())
        given = {"values": values, "scale": scales, "mean": torch.zeros_like(values)}
        return method(**{name: given[role] for role, name in roles(method).items()})


def scale_density(
    module: Any, lowest: float, round_up: bool, whole: bool, components: int
) -> ScaleDensity:
    settings: dict[str, Any] = {"round_up": round_up, "whole": whole, "components": components}
    gaussian, own = Gaussian(lowest, **settings), _Conditional(lowest, module=module, **settings)
    if "weight" in roles(getattr(module, pricing_method(module))):
        return gaussian
    points = torch.arange(4.0).to(
        next(chain(module.buffers(), module.parameters()), torch.zeros(())).device
    )
    alike = all(
        torch.allclose(own.mass(points, x).float(), gaussian.mass(points, x), atol=1e-5)
        for x in (0 * points, points - 2)
    )
    return gaussian if alike else own
