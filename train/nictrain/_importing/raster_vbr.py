"""CompressAI's mbt2018-vbr, whose `forward` and `compress` both go one position at a time.

No trace of such a loop holds at another size, so its chain is written out. Like any other, it is
checked against the model's own `decompress`.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .._chain.densities import Gaussian, lower_bound
from .._chain.protocol import Features, Prediction, Stage, State, WavefrontStage
from .entropy_models import Bottleneck
from .replay import looked_up, masked_convolution

ALIGN = 64
_TAPS = tuple((row, column) for row in (-2, -1, 0) for column in range(-2, 3))[:12]


def is_one(net: nn.Module) -> bool:
    return any(k.__name__ == "JointAutoregressiveHierarchicalPriorsVbr" for k in type(net).__mro__)


class Chain:
    """The latent is coded in units of its level's step. The guide's last channel is the gain."""

    def __init__(self, net: Any, levels: list[int]) -> None:
        self._net, self._levels, self._density = net, levels, Gaussian(round_up=True)

    def _gain(self, lmbda: Tensor) -> Tensor:
        return looked_up(self._net.Gain[self._levels].abs()[:, None], lmbda)

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        return {"y": self._net.g_a(image)}

    def stages(self) -> list[Stage | WavefrontStage]:
        net = self._net
        medians = net.entropy_bottleneck.quantiles[:, :, 1:2]

        def absorb_z(state: State, value: Tensor, symbols: Tensor) -> None:
            state["hyper"] = net.h_s(value + medians)

        def guide(state: State) -> Tensor:
            gain = self._gain(state["lambda"]) + 0 * state["hyper"][:, :1]
            return torch.cat([state["hyper"], gain], 1)

        return [
            Stage(
                Bottleneck(net.entropy_bottleneck),
                lambda state: Prediction(None),
                lambda features, *_: net.h_a(features["y"]) - medians,
                absorb_z,
            ),
            WavefrontStage(
                self._density,
                _TAPS,
                guide,
                self._predict,
                lambda features, state: features["y"] * self._gain(state["lambda"]),
                lambda state, value: state.update(y_hat=value),
                self._finish,
            ),
        ]

    def _predict(self, context: Tensor, guide: Tensor) -> Prediction:
        net, hyper, gain = self._net, guide[:, :-1], guide[:, -1:]
        layer = net.context_prediction
        local = masked_convolution(context, layer.weight, layer.bias, _TAPS)
        if net.scl2ctx:
            local = local + net.scale_to_context(gain.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        scale, mean = (net.entropy_parameters(torch.cat([hyper, local], 1)) * gain).chunk(2, 1)
        return Prediction(mean, lower_bound(scale, self._density.lowest).log())

    def _finish(self, symbols: Tensor, prediction: Prediction, guide: Tensor) -> Tensor:
        """A small network says how far towards zero each symbol's value lies."""
        assert prediction.log_scale is not None and prediction.mean is not None
        gain = guide[:, -1:]
        if not self._net.no_quantoffset:
            seen = torch.stack([prediction.log_scale.exp(), gain + 0 * symbols], -1)
            symbols = symbols - F.hardtanh(symbols) * self._net.QuantABCD(seen)[..., 0]
        return (symbols + prediction.mean) / gain

    def latent(self, state: State) -> Tensor:
        return state["y_hat"]

    def synthesise(self, latent: Tensor, lmbda: Tensor) -> Tensor:
        return self._net.g_s(latent)
