"""Copies of a user's module, which was seldom written to be copied."""

import copy
from typing import TypeVar

from torch import Tensor, nn

from .graph import RefusalError

M = TypeVar("M", bound=nn.Module)


def duplicate(net: M) -> M:
    """Even of one that holds the results of its last training step.

    What cannot be copied at all, such as a compiled entropy coder, is shared with the original.
    """
    built_in = vars(nn.Module())
    held = [
        x for module in net.modules() for name, x in vars(module).items() if name not in built_in
    ]
    memo = {id(x): x.detach().clone() for x in held if isinstance(x, Tensor) and not x.is_leaf}
    modules = {id(module): module for module in net.modules()}
    for value in held:
        try:
            if not isinstance(value, Tensor | int | float | str):
                copy.deepcopy(value, memo | modules)
        except (TypeError, RuntimeError):
            memo[id(value)] = value
    try:
        return copy.deepcopy(net, memo)
    except (TypeError, RuntimeError) as error:
        raise RefusalError(f"{type(net).__name__} cannot be copied: {error}") from error
