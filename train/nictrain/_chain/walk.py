"""Walk a model's chain in PyTorch: for training, for validation, and as the export's reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from .densities import ByLevel, ChannelDensity, ScaleDensity, lower_bound
from .protocol import Features, Model, Prediction, Stage, State, WavefrontStage

_LEAST_MASS = 1e-9
Rounding = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Coded:
    """One stage's tensors. `residual` is what is rounded: the target, less any mean."""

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
    rounding: Rounding = torch.round,
) -> Walk:
    """Code `image` (B, 3, H, W), whose sides are multiples of `align`, at `lmbda` (B, 1, 1, 1).

    With `noisy`, rates use uniform noise in place of rounding, and everything has a gradient.
    With `symbols`, those are taken in place of the rounded targets.
    """
    features = model.analyse(image, lmbda)
    return _walk(model, features, initial_state(model, image, lmbda), noisy, symbols, rounding)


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


def price(model: Model, state: State, symbols: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The bits (B,) and the latent of symbols that need not be whole. It takes no wavefront."""
    bits = []
    for stage, given in zip(model.stages(), symbols, strict=True):
        assert isinstance(stage, Stage)
        prediction = stage.predict(state)
        stage.absorb(state, _value(stage, given, prediction), given)
        bits.append(_bits(stage.density, given, prediction, state["lambda"]))
    return sum(bits[1:], bits[0]), model.latent(state)


def _walk(
    model: Model,
    features: Features,
    state: State,
    noisy: bool,
    symbols: Sequence[Tensor] | None,
    rounding: Rounding = torch.round,
) -> Walk:
    coded = []
    for index, stage in enumerate(model.stages()):
        given = symbols[index].to(state["grid"].dtype) if symbols else None
        if isinstance(stage, Stage):
            prediction = _precise(stage.predict(state))
            residual = _less(stage, stage.target(features, state, prediction), prediction)
            if noisy:
                rounded, priced = _noisy(model, residual)
            else:
                rounded = priced = rounding(residual) if given is None else given
            stage.absorb(state, _value(stage, rounded, prediction), rounded)
        else:
            guide, target = stage.guide(state), stage.target(features, state)
            if noisy:
                value = target + _noise(target)
                prediction = _precise(stage.predict(neighbours(value, stage.taps), guide))
                rounded = priced = _less(stage, value, prediction)
            else:
                prediction, rounded, value = _sweep(stage, guide, target, given, rounding)
                priced = rounded
            residual = _less(stage, target, prediction)
            stage.absorb(state, value)
        bits = _bits(stage.density, priced, prediction, state["lambda"])
        coded.append(Coded(residual, rounded, prediction, bits))
    return Walk(coded, model.latent(state))


def is_whole(stage: Stage | WavefrontStage) -> bool:
    return isinstance(stage.density, ScaleDensity) and stage.density.whole


def _precise(prediction: Prediction) -> Prediction:
    """Under mixed precision, means and likelihoods stay in FP32."""
    return Prediction(*(None if x is None else _wide(x) for x in prediction))


def _wide(x: Tensor) -> Tensor:
    return x if x.dtype == torch.float64 else x.float()


def _less(stage: Stage | WavefrontStage, target: Tensor, prediction: Prediction) -> Tensor:
    return _wide(target) if prediction.mean is None or is_whole(stage) else target - prediction.mean


def _value(stage: Stage | WavefrontStage, symbols: Tensor, prediction: Prediction) -> Tensor:
    return symbols if prediction.mean is None or is_whole(stage) else symbols + prediction.mean


def _noise(like: Tensor) -> Tensor:
    return torch.rand_like(_wide(like)) - 0.5


def _noisy(model: Model, residual: Tensor) -> tuple[Tensor, Tensor]:
    """The symbols, and what their rate is taken from."""
    priced = residual + _noise(residual)
    if model.straight_through:
        return residual + (residual.round() - residual).detach(), priced
    return priced, priced


def _bits(
    density: ScaleDensity | ChannelDensity, symbols: Tensor, prediction: Prediction, lmbda: Tensor
) -> Tensor:
    with torch.autocast(symbols.device.type, enabled=False):
        if isinstance(density, ScaleDensity):
            assert prediction.log_scale is not None
            mass = density.mass_of(symbols, prediction.mean, prediction.log_scale)
        elif isinstance(density, ByLevel):
            mass = density.mass(symbols, lmbda)
        else:
            mass = density.mass(symbols)
        return -torch.log2(lower_bound(mass, _LEAST_MASS)).sum((1, 2, 3))


def neighbours(value: Tensor, taps: Sequence[tuple[int, int]]) -> Tensor:
    """(B, C, H, W) to (B, taps * C, H, W)."""
    rim = max(abs(offset) for tap in taps for offset in tap)
    padded, (height, width) = F.pad(value, [rim] * 4), value.shape[2:]
    return torch.cat(
        [padded[:, :, rim + dy :, rim + dx :][:, :, :height, :width] for dy, dx in taps], 1
    )


def _sweep(
    stage: WavefrontStage, guide: Tensor, target: Tensor, given: Tensor | None, rounding: Rounding
) -> tuple[Prediction, Tensor, Tensor]:
    """The predictions, the symbols and the values.

    It goes position by position in raster order, which shares nothing with the runtime's diagonals.
    """
    rim = max(abs(offset) for tap in stage.taps for offset in tap)
    known = F.pad(torch.zeros_like(target), [rim] * 4)
    symbols, values, guesses = torch.empty_like(target), torch.empty_like(target), []
    for row in range(target.shape[2]):
        for column in range(target.shape[3]):
            here = ..., slice(row, row + 1), slice(column, column + 1)
            taps = [known[:, :, rim + row + dy, rim + column + dx] for dy, dx in stage.taps]
            guess = stage.predict(torch.cat(taps, 1)[..., None, None], guide[here])
            assert guess.mean is not None and guess.log_scale is not None
            guesses.append((guess.mean, guess.log_scale))
            symbols[here] = (
                rounding(_less(stage, target[here], guess)) if given is None else given[here]
            )
            if stage.finish:
                values[here] = stage.finish(symbols[here], guess, guide[here])
            else:
                values[here] = _value(stage, symbols[here], guess)
            known[:, :, rim + row, rim + column] = values[:, :, row, column]
    rows = (torch.cat(parts, 3) for parts in zip(*guesses, strict=True))
    means, log_scales = (row.reshape(len(target), -1, *target.shape[2:]) for row in rows)
    return Prediction(means, log_scales), symbols, values
