"""Find the argument that sets a variable-rate model's level, and the values that it takes."""

import inspect
from collections.abc import Sized
from typing import Any

from torch import nn

from .graph import RefusalError
from .original import Levels

MAX_LEVELS = 128
_ARGUMENTS = ("s", "q", "qp", "level", "quality", "q_index", "q_idx", "rate_index", "rate_idx")
_COUNTS = ("levels", "num_levels", "n_levels", "num_rates", "rate_num", "num_qualities")
_LISTS = ("lmbda", "lmbdas", "lambdas", "Gain", "gain", "gains", "q_scale", "q_scales")


def _arguments(net: nn.Module) -> list[str]:
    methods = [getattr(net, name) for name in ("forward", "compress") if hasattr(net, name)]
    return [name for method in methods for name in list(inspect.signature(method).parameters)[1:]]


def _count(net: Any) -> int | None:
    for name in _COUNTS:
        if type(count := getattr(net, name, None)) is int:
            return count
    for name in _LISTS:
        values = getattr(net, name, None)
        if isinstance(values, Sized) and getattr(values, "shape", None) != ():
            return len(values)
    return None


def levels_of(net: nn.Module, given: Levels | None) -> Levels | None:
    arguments = _arguments(net)
    if given:
        if given.argument not in arguments and "kwargs" not in arguments:
            raise RefusalError(
                f"the model takes no argument {given.argument!r}; "
                f"it takes: {', '.join(dict.fromkeys(arguments)) or 'only the picture'}"
            )
        if not 1 <= len(given.values) <= MAX_LEVELS:
            raise RefusalError(f"a model may have 1 to {MAX_LEVELS} levels")
        return given
    argument = next((name for name in _ARGUMENTS if name in arguments), None)
    if argument is None:
        return None
    count = _count(net)
    if not count or count > MAX_LEVELS:
        raise RefusalError(
            f"the model's argument {argument} seems to set its rate; give the values that it "
            f"takes, such as --levels {argument}=0,1,2 (in Python, levels=)"
        )
    return Levels(argument, range(count))
