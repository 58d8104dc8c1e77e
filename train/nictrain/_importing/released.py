"""What version 0.1 took into account when it gave one of CompressAI's models its id."""

from torch import nn

from .cutting import Cut
from .graph import in_order

LOWEST_SCALE = 0.11  # Of its tables, whatever the model's own bound.
# Subclasses come before their bases.
CLASSES = {
    "cheng2020-attn": "Cheng2020Attention",
    "cheng2020-anchor": "Cheng2020Anchor",
    "mbt2018": "JointAutoregressiveHierarchicalPriors",
    "mbt2018-mean": "MeanScaleHyperprior",
    "bmshj2018-hyperprior": "ScaleHyperprior",
    "bmshj2018-factorized": "FactorizedPrior",
}


def name_of(net: nn.Module) -> str | None:
    bases = {
        kind.__name__ for kind in type(net).__mro__ if kind.__module__.startswith("compressai.")
    }
    return next((name for name, kind in CLASSES.items() if kind in bases), None)


def weights(used: list[str]) -> list[str]:
    """The medians counted even where no prior needs them."""
    names = {*used, "net.entropy_bottleneck.quantiles"}
    return sorted(
        name
        for name in names
        if not name.endswith(".mask") and not name.startswith("net.gaussian_conditional.")
    )


def activations(net: nn.Module, cut: Cut) -> set[str]:
    priors = in_order([cut.latent, *(n for s in cut.coded for n in (*s.prior, s.scale, s.mean))])
    modules = {node.source.module: net.get_submodule(node.source.module) for node in priors}
    return {
        f"net.{name}:{type(module).__name__}"
        for name, module in modules.items()
        if type(module).__module__ == nn.ReLU.__module__
    }
