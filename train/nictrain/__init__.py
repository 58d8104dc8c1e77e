"""Train learned image codecs. `__all__` is the model protocol and a marker. The rest is private."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._marker import likelihood

if TYPE_CHECKING:
    from ._chain.densities import Factorized, Gaussian, Logistic
    from ._chain.protocol import Model, Prediction, Rate, Stage, WavefrontStage

__all__ = [
    "Factorized",
    "Gaussian",
    "Logistic",
    "Model",
    "Prediction",
    "Rate",
    "Stage",
    "WavefrontStage",
    "likelihood",
]


def __getattr__(name: str) -> object:
    """PyTorch is imported on first use, so that the command can say when it is missing."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "densities" if name in ("Factorized", "Gaussian", "Logistic") else "protocol"
    return getattr(_import_module(f"._chain.{home}", __name__), name)
