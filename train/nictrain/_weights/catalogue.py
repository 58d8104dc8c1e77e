"""The built-in models, by the names that checkpoints store."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch import Tensor

from .. import _settings
from .._chain.protocol import Model
from .._errors import NicTrainError
from .._models import asymllic, compressai, dcvc_rt, micro, mini, nano, qarv, tcm

Tensors = Mapping[str, Tensor]


@dataclass(frozen=True)
class Entry:
    summary: str
    build: Callable[[Any], Model]
    sizes: Mapping[str, Any]  # Settings by name. The first is the default.
    from_authors: Callable[[Tensors], tuple[Any, dict[str, Tensor]]] | None = None


def _zoo(name: str, summary: str, settings: compressai.Settings) -> tuple[str, Entry]:
    sizes = {"paper": settings, "tiny": compressai.TINY}
    return name, Entry(summary, partial(compressai.build, name), sizes, compressai.from_authors)


DEFAULT = "asymllic-mini"
MODELS = {
    "asymllic-mini": Entry(
        "the default model: exact priors, variable rate, two decoders, two tunes",
        mini.Mini,
        {"mini": mini.Settings(), "tiny": mini.TINY},
    ),
    "asymllic-micro": Entry(
        "the second shipped model: variable rate, two decoders, two tunes",
        micro.Micro,
        {"micro": micro.Settings(), "tiny": micro.TINY},
    ),
    "asymllic-nano": Entry(
        "the first shipped model: variable rate, two decoders",
        nano.Nano,
        {"nano": nano.Settings(), "tiny": nano.TINY},
    ),
    "asymllic": Entry(
        "AsymLLIC (Wang et al., 2024)",
        asymllic.AsymLLIC,
        {"paper": asymllic.Settings(), "tiny": asymllic.TINY},
    ),
    "tcm": Entry(
        "TCM (Liu, Sun and Katto, 2023)",
        tcm.TCM,
        {
            "small": tcm.Settings(),
            "medium": tcm.Settings(n=96),
            "large": tcm.Settings(n=128),
            "tiny": tcm.TINY,
        },
        tcm.from_authors,
    ),
    "qarv": Entry(
        "QARV (Duan et al., 2023): variable rate",
        qarv.QARV,
        {"base": qarv.Settings(), "small": qarv.SMALL, "tiny": qarv.TINY},
        lambda tensors: (qarv.Settings(), dict(tensors)),
    ),
    "dcvc-rt": Entry(
        "DCVC-RT's intra codec (Jia et al., 2025): 64 levels",
        dcvc_rt.DcvcRt,
        {"paper": dcvc_rt.Settings(), "tiny": dcvc_rt.TINY},
        dcvc_rt.from_authors,
    ),
    **dict(
        [
            _zoo("bmshj2018-factorized", "CompressAI: factorised prior", compressai.Settings()),
            _zoo("bmshj2018-hyperprior", "CompressAI: scale hyperprior", compressai.Settings()),
            _zoo("mbt2018-mean", "CompressAI: mean and scale hyperprior", compressai.Settings()),
            _zoo("mbt2018", "CompressAI: autoregressive", compressai.Settings(192, 192)),
            _zoo("cheng2020-anchor", "CompressAI: residual blocks", compressai.Settings(128, 128)),
            _zoo("cheng2020-attn", "CompressAI: with attention", compressai.Settings(128, 128)),
        ]
    ),
}


def candidates(name: str, size: str | None) -> list[str]:
    """The models that a name may mean. "asymllic" is the default one, unless a size, a checkpoint
    or a setting says that it is another of its family."""
    if name != "asymllic":
        return [name]
    family = [DEFAULT, "asymllic-micro", "asymllic-nano", name]
    return family if size is None else [f"{name}-{size}" if f"{name}-{size}" in family else name]


def settings_for(name: str, size: str | None, changes: Mapping[str, Any]) -> Any:
    sizes = MODELS[name].sizes
    if size is not None and size not in sizes:
        raise NicTrainError(f"{name} has no size {size!r}; it has: {', '.join(sizes)}")
    return _settings.changed(sizes[size or next(iter(sizes))], changes)


def build(name: str, settings: Any) -> Model:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Initializing zero-element")
            return MODELS[name].build(settings)
    except NicTrainError:
        raise
    except (ValueError, RuntimeError, IndexError, ArithmeticError, UserWarning) as error:
        raise NicTrainError(f"these settings make no {name} model: {error}") from None
