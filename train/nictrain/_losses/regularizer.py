"""The information-theoretic regularizer: add alpha * E[log q(x | x_hat)] to the codec's loss.

q is a small Gaussian model of the source, fitted in turn with the codec. It is no part of the
codec, so it reaches neither a model's checkpoint nor a bundle.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.densities import lower_bound
from .._chain.protocol import Model, WavefrontStage
from .._recipes.table import Settings

LEARNING_RATE = 1e-3
_ALPHAS = {"factorized": 0.1, "masked": 1.0}
_WIDTH, _KERNEL = 32, 5


class SourceModel(nn.Module):
    """With `masked`, q also sees the pixels of x before each one, through a 5x5 convolution."""

    def __init__(self, masked: bool, floor: float) -> None:
        super().__init__()
        self.floor = floor
        self.guide = nn.Conv2d(3, _WIDTH, 3, padding=1)
        self.context = nn.Conv2d(3, _WIDTH, _KERNEL, bias=False) if masked else None
        last = nn.Conv2d(_WIDTH, 6, 1)
        self.head = nn.Sequential(
            nn.LeakyReLU(), nn.Conv2d(_WIDTH, _WIDTH, 1), nn.LeakyReLU(), last
        )
        for parameter in last.parameters():
            nn.init.zeros_(parameter)

    def predict(self, x: Tensor, x_hat: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and log(scale) of each colour sample."""
        features = self.guide(x_hat - 0.5)
        if self.context is not None:
            earlier = torch.arange(_KERNEL**2, device=x.device) < _KERNEL**2 // 2
            weight = self.context.weight * earlier.view(_KERNEL, _KERNEL)
            features = features + F.conv2d(8 * (x - x_hat), weight, padding=_KERNEL // 2)
        shift, log_scale = self.head(features).chunk(2, 1)
        return x_hat + shift / 8, lower_bound(log_scale - 2, math.log(self.floor))

    def forward(self, x: Tensor, x_hat: Tensor) -> Tensor:
        """-log2 q(x | x_hat) for each 8-bit colour sample, averaged over each picture: (B,)."""
        mean, log_scale = self.predict(x, x_hat)
        nats = 0.5 * ((x - mean) * torch.exp(-log_scale)) ** 2 + log_scale
        return (nats.mean((1, 2, 3)) + math.log(255 * math.sqrt(2 * math.pi))) / math.log(2)

    def term(self, x: Tensor, x_hat: Tensor) -> Tensor:
        """E[log2 q], with a gradient for x_hat and none for q."""
        fixed = {name: parameter.detach() for name, parameter in self.named_parameters()}
        return -torch.func.functional_call(self, fixed, (x, x_hat))


def matching(model: Model, settings: Settings) -> tuple[SourceModel, float]:
    """The source model that is as strong as the codec's own entropy model, and its alpha."""
    kind: str = settings.source_model
    if kind == "auto":
        spatial = any(isinstance(stage, WavefrontStage) for stage in model.stages())
        kind = "masked" if spatial else "factorized"
    alpha = _ALPHAS[kind] if settings.alpha is None else settings.alpha
    return SourceModel(kind == "masked", settings.source_floor), alpha
