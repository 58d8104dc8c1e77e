"""AsymLLIC's skeleton, which TCM, the paper's model and the nano model fill with their parts.

x ─ g_a ─ y ─ h_a ─ z ═ z_hat ─ h_s ─ hyper
          │                             │
          ╘═══ slice by slice ═══ context ─ y_hat ─ g_s[decoder] ─ x_hat
"""

from collections.abc import Mapping, Sequence

from torch import Tensor, nn

from .._chain.densities import Factorized
from .._chain.protocol import Features, Model, Prediction, Stage, State


class Transform(nn.Sequential):
    """Layers in a row, as a part that does not depend on lambda."""

    def forward(self, x: Tensor, lmbda: Tensor | None = None) -> Tensor:
        for layer in self:
            x = layer(x)
        return x


class Context(nn.Module):
    """Codes `features["y"]`, starting from `state["hyper"]`."""

    def stages(self) -> Sequence[Stage]:
        raise NotImplementedError

    def y_hat(self, state: State) -> Tensor:
        raise NotImplementedError


class Skeleton(Model):
    """Each part but the context is called as `part(x, lmbda)`. Replace any by assigning to it."""

    def __init__(
        self,
        g_a: nn.Module,
        h_a: nn.Module,
        entropy_bottleneck: Factorized,
        h_s: nn.Module,
        context: Context,
        g_s: Mapping[str, nn.Module],
    ) -> None:
        super().__init__()
        self.g_a, self.h_a, self.entropy_bottleneck = g_a, h_a, entropy_bottleneck
        self.h_s, self.context, self.g_s = h_s, context, nn.ModuleDict(g_s)
        self.decoders = tuple(g_s)

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        return {"y": self.g_a(image, lmbda)}

    def stages(self) -> Sequence[Stage]:
        def predict(state: State) -> Prediction:
            corner = state["grid"].narrow(2, 0, 1).narrow(3, 0, 1)
            return Prediction(self.entropy_bottleneck.medians() + corner)

        def target(features: Features, state: State, prediction: Prediction) -> Tensor:
            return self.h_a(features["y"], state["lambda"])

        def absorb(state: State, z_hat: Tensor, symbols: Tensor) -> None:
            state["hyper"] = self.h_s(z_hat, state["lambda"])

        return [Stage(self.entropy_bottleneck, predict, target, absorb), *self.context.stages()]

    def latent(self, state: State) -> Tensor:
        return self.context.y_hat(state)

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        return self.g_s[decoder](latent, lmbda)
