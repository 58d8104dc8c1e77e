"""A value halfway between two symbols may round either way, by the last bits of a float."""

from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_NEAR = 1e-3  # Of a quantisation step.
_ROUNDINGS = {"round": 0.0, "round_": 0.0, "floor": -0.5, "floor_": -0.5}  # With their offsets.


def _is_near(x: Tensor) -> Tensor:
    return (x - x.floor() - 0.5).abs() < _NEAR


class Ties(TorchFunctionMode):
    """While it is active, it notes each such value that is rounded, and what it became."""

    def __init__(self) -> None:
        super().__init__()
        self._values, self._results = [torch.full((1,), torch.inf)], [torch.zeros(1)]

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        offset = _ROUNDINGS.get(getattr(func, "__name__", ""))
        if offset is None or not args or not args[0].is_floating_point():
            return func(*args, **(kwargs or {}))
        near = _is_near(args[0] + offset)
        self._values.append(args[0][near].float() + offset)
        result = func(*args, **(kwargs or {}))
        self._results.append(result[near].float())
        return result

    def round(self, x: Tensor) -> Tensor:
        """Such a value becomes what the nearest of those did."""
        rounded, near = x.round(), _is_near(x)
        if near.any():
            values, order = torch.cat(self._values).sort()
            above = torch.searchsorted(values, x[near].float())
            sides = torch.stack([(above - 1).clamp_min(0), above])
            distance, side = (values[sides] - x[near]).abs().min(0)
            theirs = torch.cat(self._results)[order[sides.gather(0, side[None])[0]]]
            rounded[near] = torch.where(distance < _NEAR, theirs.to(x), rounded[near])
        return rounded
