"""The mark on a codec's own density."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def likelihood(method: F) -> F:
    """Mark the method of a module that gives each coded value's probability.

    It takes the rounded values, and then their scales and their means if it has those. With scales,
    it must be the same function for every channel. With none, each channel has its own
    distribution. The method is left as it is, so this may also be called on one in another file.
    """
    method.__dict__["_nic_likelihood"] = True
    return method


def marked_method(module: object) -> str | None:
    methods = (item for kind in type(module).__mro__ for item in vars(kind).items())
    return next((name for name, x in methods if getattr(x, "_nic_likelihood", False) is True), None)
