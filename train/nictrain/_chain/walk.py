"""Walk a model's chain in PyTorch: for training, for validation, and as the export's reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from .densities import ChannelDensity, ScaleDensity, lower_bound
from .protocol import Features, Model, Prediction, Stage, State, WavefrontStage

_LEAST_MASS = 1e-9


@dataclass(frozen=True)
class Coded:
    """One stage's tensors. `residual` is the target less the mean, before any rounding."""

    residual: Tensor
    symbols: Tensor
    prediction: Prediction
    bits: Tensor  # (B,)


@dataclass(frozen=True)
class Walk:
    stages: list[Coded]
    latent: Tensor

    @property
    def bits(self) -> Tensor:
        return torch.stack([stage.bits for stage in self.stages]).sum(0)


def initial_state(model: Model, image: Tensor, lmbda: Tensor) -> dict[str, Tensor]:
    batch, _, height, width = image.shape
    grid = image.new_zeros(batch, 1, height // model.align, width // model.align)
    return {"lambda": lmbda, "grid": grid}


def walk(
    model: Model,
    image: Tensor,
    lmbda: Tensor,
    noisy: bool = False,
    symbols: Sequence[Tensor] | None = None,
) -> Walk:
    """Code `image` (B, 3, H, W), whose sides are multiples of `align`, at `lmbda` (B, 1, 1, 1).

    With `noisy`, rates use uniform noise in place of rounding, and everything has a gradient.
    With `symbols`, those are taken in place of the rounded targets.
    """
    features = model.analyse(image, lmbda)
    return _walk(model, features, initial_state(model, image, lmbda), noisy, symbols)


def walk_halves(
    model: Model, image: Tensor, lmbda: Tensor, noisy: bool, axis: int
) -> tuple[Tensor, Tensor]:
    """The bits and the latent, when the picture is analysed whole and coded as two tiles."""

    def halves(x: Tensor) -> Tensor:
        return torch.cat(x.chunk(2, axis))

    features = {key: halves(value) for key, value in model.analyse(image, lmbda).items()}
    state = initial_state(model, halves(image), torch.cat([lmbda] * 2))
    result = _walk(model, features, state, noisy, None)
    return result.bits.view(2, -1).sum(0), torch.cat(result.latent.chunk(2), axis)


def _walk(
    model: Model, features: Features, state: State, noisy: bool, symbols: Sequence[Tensor] | None
) -> Walk:
    coded = []
    for index, stage in enumerate(model.stages()):
        given = symbols[index].to(state["grid"].dtype) if symbols else None
        if isinstance(stage, Stage):
            prediction = _precise(stage.predict(state))
            target = stage.target(features, state, prediction)
            result = _code(model, stage.density, target, prediction, noisy, given)
            mean = prediction.mean
            stage.absorb(
                state, result.symbols if mean is None else result.symbols + mean, result.symbols
            )
        else:
            guide, target = stage.guide(state), stage.target(features, state)
            if noisy:
                value = target + _noise(target)
                prediction = _precise(stage.predict(neighbours(value, stage.taps), guide))
                residual = _less(value, prediction)
            else:
                prediction = _sweep(stage, guide, target, given)
                residual = _less(target, prediction).round() if given is None else given
            bits = _bits(stage.density, residual, prediction)
            result = Coded(_less(target, prediction), residual, prediction, bits)
            assert prediction.mean is not None
            stage.absorb(state, residual + prediction.mean)
        coded.append(result)
    return Walk(coded, model.latent(state))


def _precise(prediction: Prediction) -> Prediction:
    """Under mixed precision, means and likelihoods stay in FP32."""
    return Prediction(*(None if x is None else _wide(x) for x in prediction))


def _wide(x: Tensor) -> Tensor:
    return x.to(torch.promote_types(x.dtype, torch.float32))


def _less(target: Tensor, prediction: Prediction) -> Tensor:
    return _wide(target) if prediction.mean is None else target - prediction.mean


def _noise(like: Tensor) -> Tensor:
    return torch.rand_like(like, dtype=torch.promote_types(like.dtype, torch.float32)) - 0.5


def _code(
    model: Model,
    density: ScaleDensity | ChannelDensity,
    target: Tensor,
    prediction: Prediction,
    noisy: bool,
    given: Tensor | None,
) -> Coded:
    residual = _less(target, prediction)
    if not noisy:
        symbols = priced = residual.round() if given is None else given
    else:
        symbols = priced = residual + _noise(residual)
        if model.straight_through:
            symbols = residual + (residual.round() - residual).detach()
    return Coded(residual, symbols, prediction, _bits(density, priced, prediction))


def _bits(
    density: ScaleDensity | ChannelDensity, residual: Tensor, prediction: Prediction
) -> Tensor:
    with torch.autocast(residual.device.type, enabled=False):
        if isinstance(density, ScaleDensity):
            assert prediction.log_scale is not None
            mass = density.mass(residual, prediction.log_scale)
        else:
            mass = density.mass(residual)
        return -torch.log2(lower_bound(mass, _LEAST_MASS)).sum((1, 2, 3))


def neighbours(value: Tensor, taps: Sequence[tuple[int, int]]) -> Tensor:
    """(B, C, H, W) to (B, taps * C, H, W)."""
    rim = max(abs(offset) for tap in taps for offset in tap)
    padded, (height, width) = F.pad(value, [rim] * 4), value.shape[2:]
    return torch.cat(
        [padded[:, :, rim + dy :, rim + dx :][:, :, :height, :width] for dy, dx in taps], 1
    )


def _sweep(
    stage: WavefrontStage, guide: Tensor, target: Tensor, given: Tensor | None
) -> Prediction:
    """Position by position in raster order, which shares nothing with the runtime's diagonals."""
    rim = max(abs(offset) for tap in stage.taps for offset in tap)
    known = F.pad(torch.zeros_like(target), [rim] * 4)
    means, log_scales = torch.empty_like(target), torch.empty_like(target)
    for row in range(target.shape[2]):
        for column in range(target.shape[3]):
            here = ..., slice(row, row + 1), slice(column, column + 1)
            taps = [known[:, :, rim + row + dy, rim + column + dx] for dy, dx in stage.taps]
            mean, log_scale = stage.predict(torch.cat(taps, 1)[..., None, None], guide[here])
            assert mean is not None and log_scale is not None
            symbols = (target[here] - mean).round() if given is None else given[here]
            known[:, :, rim + row, rim + column] = (symbols + mean)[..., 0, 0]
            means[here], log_scales[here] = mean, log_scale
    return Prediction(means, log_scales)
