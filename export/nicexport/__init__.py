"""Export a learned image codec to a bundle that `nicrun` can run.

`export` and `findings` are the public API. The rest is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._api import export, findings

__all__ = ["export", "findings"]


def __getattr__(name: str) -> object:
    """PyTorch is imported on first use, so that the command can say when it is missing."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module("._api", __name__), name)
