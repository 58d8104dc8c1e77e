"""Cut a model's chain into functions of named tensors. Each becomes one graph.

A prior piece absorbs the last stage's symbols and predicts the next stage. What it reads from the
state and writes to it is found by running it, so a model declares nothing.
"""

import re
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from nicrun import NicError
from nicrun._for_export import sample
from nicrun._format.manifest import GRID, IMAGE, LAMBDA, PIXELS, Grid
from nictrain import Model, Prediction, Stage, WavefrontStage
from nictrain._for_export import ScaleDensity, State, is_whole

ANALYSIS, LATENT = "analysis", "latent"
# Keys of our own in the state. A model's keys are plain words, so they cannot clash.
MEAN, LOG_SCALE, SYMBOLS, RESIDUAL, GUIDE = ":mean", ":log_scale", ":symbols", ":residual", ":guide"
_FEATURE = ":feature_"


def synthesis_of(decoder: str) -> str:
    return f"synthesis_{decoder}"


def as_input(model: Model, rgb: np.ndarray) -> Tensor:
    """A sample picture as the model takes it, (1, C, H, W)."""
    return torch.from_numpy(sample.with_bands(rgb, model.bands or 3)).permute(2, 0, 1)[None] / 255


def _as_pixels(x_hat: Tensor) -> Tensor:
    return (x_hat * 255).round().clamp(0, 255).permute(0, 2, 3, 1).to(torch.uint8)


def _guides(density: ScaleDensity) -> int:
    """How many values choose each symbol's table."""
    return 3 * density.components if density.components > 1 else 1 + density.whole


class _WatchedState(MutableMapping[str, Tensor]):
    def __init__(self, values: Mapping[str, Tensor]) -> None:
        self._values = dict(values)
        self.read: dict[str, None] = {}
        self.written: dict[str, None] = {}

    def __getitem__(self, key: str) -> Tensor:
        value = self._values[key]
        if key not in self.written:
            self.read[key] = None
        return value

    def __setitem__(self, key: str, value: Tensor) -> None:
        self._values[key], self.written[key] = value, None

    def __delitem__(self, key: str) -> None:
        del self._values[key]
        self.written.pop(key, None)

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


@dataclass(frozen=True)
class Piece:
    """`step` runs on a state like `before`. `inputs` and `outputs` map its keys to tensor names."""

    name: str
    step: Callable[[State], None]
    before: Mapping[str, Tensor]
    inputs: dict[str, str]
    outputs: dict[str, str]


class Chain:
    """A model, run once at one size: its pieces in order, and an example of every tensor."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self.pieces: dict[str, Piece] = {}
        self.examples: dict[str, Tensor] = {}
        self._state: dict[str, Tensor] = {}
        self._names: dict[str, str] = {}
        self._has_mean: dict[int, bool] = {}
        self.stages = list(model.stages())
        if not self.stages:
            raise NicError("the model has no stages")

        image = sample.picture(grid[0] * model.align, grid[1] * model.align)
        middle = model.rate.at(torch.tensor(0.5)).item() if model.rate else 1.0
        given = (
            as_input(model, image).contiguous() if model.bands else torch.from_numpy(image)[None]
        )
        self._give(":image", IMAGE, given)
        self._give("lambda", LAMBDA, torch.full((1, 1, 1, 1), middle))
        self._give("grid", GRID, torch.zeros(1, 1, *grid))
        self._run(ANALYSIS, self._analyse, "y")
        for index, stage in enumerate(self.stages):
            self._run(f"prior_{index}", partial(self._prior, index), str(index))
            self._run(f"target_{index}", partial(self._target, index), str(index))
            symbols = self._state[RESIDUAL].round()
            if isinstance(stage, Stage) and isinstance(stage.density, ScaleDensity):
                expected = symbols.repeat(1, _guides(stage.density), 1, 1).shape
                if self._state[LOG_SCALE].shape != expected:
                    raise NicError(
                        f"stage {index}'s log_scale must have the same shape as its target"
                    )
            if isinstance(stage, WavefrontStage):
                self._front(index, stage)
            self._give(
                SYMBOLS, f"symbols_{index}", symbols.int() if isinstance(stage, Stage) else symbols
            )
        self._run(LATENT, self._latent, "end")
        for decoder in model.decoders:
            self._run(synthesis_of(decoder), partial(self._synthesise, decoder), "")

    def _give(self, key: str, name: str, value: Tensor) -> None:
        if not isinstance(value, Tensor) or value.dim() != 4:
            raise NicError(f"the model's {key.lstrip(':')} is not a tensor of shape (B, C, H, W)")
        self._state[key], self._names[key], self.examples[name] = value, name, value

    def _run(self, name: str, step: Callable[[State], None], suffix: str) -> None:
        before, state = dict(self._state), _WatchedState(self._state)
        step(state)
        inputs, outputs = {key: self._names[key] for key in state.read}, {}
        for key in state.written:
            tensor = re.sub(r"\W", "_", key.lstrip(":"), flags=re.ASCII) + f"_{suffix}"
            while tensor in self.examples:
                tensor += "_"
            outputs[key] = PIXELS if key == ":pixels" else tensor
            self._give(key, outputs[key], state[key])
        if name.startswith("target") and list(outputs) != [RESIDUAL]:
            raise NicError("a stage's target must not change the state: no decoder runs it")
        self.pieces[name] = Piece(name, step, before, inputs, outputs)

    def _analyse(self, state: State) -> None:
        image = state[":image"]
        if not self.model.bands:
            image = image.float().permute(0, 3, 1, 2) / 255  # TensorRT only casts uint8.
        for key, feature in self.model.analyse(image, state["lambda"]).items():
            state[_FEATURE + key] = feature

    def _absorb(self, index: int, state: State) -> None:
        stage = self.stages[index]
        if isinstance(stage, WavefrontStage):
            stage.absorb(state, state[SYMBOLS])
        else:
            symbols = state[SYMBOLS].float()
            stage.absorb(
                state, symbols + state[MEAN] if self._has_mean[index] else symbols, symbols
            )

    def _prior(self, index: int, state: State) -> None:
        if index > 0:
            self._absorb(index - 1, state)
        stage = self.stages[index]
        if isinstance(stage, WavefrontStage):
            state[GUIDE] = stage.guide(state)
            return
        mean, log_scale = stage.predict(state)
        self._has_mean[index] = mean is not None and not is_whole(stage)
        if mean is not None and self._has_mean[index]:
            state[MEAN] = mean
        if (log_scale is not None) != isinstance(stage.density, ScaleDensity):
            raise NicError(
                f"stage {index} must predict a log_scale just if its density has a scale"
            )
        if log_scale is not None and isinstance(stage.density, ScaleDensity):
            state[LOG_SCALE] = stage.density.guide(mean, log_scale)

    def _target(self, index: int, state: State) -> None:
        stage = self.stages[index]
        keys = [key for key in state if key.startswith(_FEATURE)]
        features = {key.removeprefix(_FEATURE): state[key] for key in keys}
        if isinstance(stage, WavefrontStage):
            state[RESIDUAL] = stage.target(features, state)
            return
        log_scale = state[LOG_SCALE] if isinstance(stage.density, ScaleDensity) else None
        mean = state[MEAN] if self._has_mean[index] else None
        guess = Prediction(mean, log_scale)
        if log_scale is not None and isinstance(stage.density, ScaleDensity) and is_whole(stage):
            *scales, means = log_scale.chunk(min(_guides(stage.density), 3), 1)
            guess = Prediction(means, torch.cat(scales, 1))
        target = stage.target(features, state, guess)
        state[RESIDUAL] = target if mean is None else target - mean

    def _front(self, index: int, stage: WavefrontStage) -> None:
        """The piece for one diagonal, whose positions lie along the grid's columns."""

        def step(state: State) -> None:
            mean, log_scale = stage.predict(state[":context"], state[":local"])
            assert mean is not None and log_scale is not None
            state[":front_mean"], state[":front_log_scale"] = mean, log_scale

        taken = len(stage.taps) * self._state[RESIDUAL].shape[1]
        for key, channels in ((":context", taken), (":local", self._state[GUIDE].shape[1])):
            self._give(key, f"{key[1:]}_{index}", torch.zeros(1, channels, 1, self.grid[1]))
        self._run(f"wavefront_{index}", step, str(index))

        def finish(state: State) -> None:
            assert stage.finish
            guess = Prediction(state[":front_mean"], state[":front_log_scale"])
            state[":front_value"] = stage.finish(state[":front_symbols"], guess, state[":local"])

        if stage.finish:
            self._give(":front_symbols", f"front_symbols_{index}", 0 * self._state[":front_mean"])
            self._run(f"finish_{index}", finish, str(index))

    def _latent(self, state: State) -> None:
        self._absorb(len(self.stages) - 1, state)
        state[":latent"] = self.model.latent(state)

    def sketch(self, scale: int) -> Piece:
        """It is no part of the chain. It takes some of what the latent's graph does."""

        def step(state: State) -> None:
            state[":pixels"] = _as_pixels(self.model._sketch(state, scale))

        last = self.pieces[LATENT]
        step(state := _WatchedState(last.before))
        inputs = {key: (last.inputs | {"lambda": LAMBDA})[key] for key in state.read}
        return Piece(f"sketch_{scale}", step, last.before, inputs, {":pixels": PIXELS})

    def _synthesise(self, decoder: str, state: State) -> None:
        x_hat = self.model.synthesise(state[":latent"], state["lambda"], decoder)
        state[":pixels"] = x_hat if self.model.bands else _as_pixels(x_hat)
