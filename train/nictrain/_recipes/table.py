"""Recipes are data: settings that a user may change, and the phases that the one loop runs.

A paper's "stages" of training are phases in the code, where a stage is an entropy-coded tensor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from .._models import asymllic, micro, mini, nano, tcm


@dataclass(frozen=True)
class Settings:
    steps: int  # Of all phases together.
    minutes: float | None = None  # If given, this is the budget in place of `steps`.
    batch: int = 8  # On each process.
    crop: int = 256
    lmbda: float | None = None  # For a fixed-rate model. None is 0.013, or 16.64 for MS-SSIM.
    # Weights a variable-rate model's loss by lambda ** -balance, so that low rates count too.
    balance: float = 0.0
    distortion: Literal["mse", "ms-ssim", "perceptual"] = "mse"
    optimizer: Literal["adam", "soap"] = "adam"
    refresh_every: int = 30  # Steps between new bases for SOAP, which on a GPU are dear.
    lr: float = 1e-4
    warmup: int = 0  # Steps at the start of each phase.
    # The last `decay_share` of each phase: "step" runs it at lr * `decay_to`; the others glide.
    decay: Literal["step", "linear", "cosine"] = "step"
    decay_share: float = 0.0
    decay_to: float = 0.1
    clip: float = 1.0  # The gradient's norm. Zero is no clipping.
    ema: float = 0.0  # Zero keeps no average.
    augment: Literal["flip", "varied", "full"] = "flip"
    # The shares of crops that come from any folder named "graphics", and that are made up. With
    # no graphics share, such a folder is like any other.
    graphics_share: float = 0.0
    generated_share: float = 0.0
    hard_share: float = 0.0  # Of crops with stars, stripes, checkers, halftone, grain or no colour.
    zoom: int = 1  # Crops are this many times as wide, and as many fewer as keeps their area.
    # The share of steps whose latents are coded as two tiles. Without these, a prior learns that
    # every edge is a picture's, and its wrong means there show as seams.
    tiled_share: float = 0.0
    shares: tuple[float, ...] = ()  # Of the budget, for each phase. Empty takes the recipe's.
    fine_tune: bool = True  # With --init, train everything at once and skip the phases.
    regularizer: bool = False
    alpha: float | None = None  # None takes the source model's own.
    source_model: Literal["auto", "factorized", "masked"] = "auto"
    source_floor: float = 0.11  # The source model's least scale, on pixels in 0...1.
    precision: Literal["fp32", "bf16", "fp16"] = "fp32"
    seed: int = 0
    validate_every: int = 1000  # Steps.
    save_seconds: float = 120.0


@dataclass(frozen=True)
class Phase:
    name: str
    model: str
    settings: Any
    share: float = 1.0
    trains: tuple[str, ...] = ("",)  # Prefixes of the parameters that are not frozen.
    decoders: tuple[str, ...] = ()  # Those whose distortion counts. Empty is all of them.
    rate: bool = True
    lr: float = 1.0  # Times the run's, as is `zoom`.
    zoom: int = 1
    perceptual: bool = False  # In place of the run's distortion.


@dataclass(frozen=True)
class Loss:
    """rate * bpp + lambda * mse * MSE."""

    rate: float = 1.0
    mse: float = 255.0**2


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    loss: Loss = Loss()
    # From the final model's settings and the teacher's, if one is given. None is one plain phase.
    phases: Callable[[Any, Any], list[Phase]] | None = None
    # The final model's settings, from those of the checkpoint that all phases start from.
    final_of: Callable[[Any], Any] = lambda settings: settings
    teacher: str | None = None  # The model that --teacher takes.
    needs_teacher: bool = False
    forerunner: str | None = None  # Another model that --init takes, to run every phase from.
    # Quicker for the micro and nano models. Not for the others: on a CPU, PyTorch corrupts memory
    # in the backward pass of a 1x1 convolution with stride 2 over three such channels.
    channels_last: bool = False
    fine_tuning_lr: float = 0.1  # Times lr.


_HYPER_PATH = ("h_a.", "entropy_bottleneck.", "h_s.", "context.")


def _nano_phases(final: nano.Settings, teacher: nano.Settings | None) -> list[Phase]:
    name, heavy = "asymllic-nano", teacher or nano.teacher_of(final)
    both = replace(heavy, fast_blocks=final.fast_blocks)
    light = nano.with_context_of(both, final)
    return [
        Phase("teacher", name, heavy, 0.8, decoders=("best",)),
        Phase("light synthesis", name, both, 0.08, ("g_s.fast.",), ("fast",), rate=False),
        Phase("light prior", name, light, 0.12, _HYPER_PATH, ("fast",)),
    ][teacher is not None :]


def _micro_phases(final: micro.Settings, teacher: micro.Settings | None) -> list[Phase]:
    """The last three see wider crops: in a small one, every position is near an edge."""
    name, heavy = "asymllic-micro", teacher or micro.teacher_of(final)
    both = replace(heavy, fast_blocks=final.fast_blocks, fast_hidden=final.fast_hidden, tune="psnr")
    light = replace(both, context_blocks=final.context_blocks)
    prior = ("h_a.", "thumbnail.", "context.")
    return [
        Phase("teacher", name, heavy, 0.62, decoders=("best",)),
        Phase("light synthesis", name, both, 0.04, ("g_s.fast.",), ("fast",), rate=False),
        Phase("light prior", name, light, 0.04, prior, ("fast",), lr=0.5, zoom=2),
        Phase("psnr", name, light, 0.1, lr=0.25, zoom=2),
        Phase(
            "perceptual",
            name,
            replace(light, tune="perceptual"),
            0.2,
            lr=0.4,
            zoom=2,
            perceptual=True,
        ),
    ][teacher is not None :]


def _mini_phases(final: mini.Settings, teacher: None) -> list[Phase]:
    """The prior learns alone at first, so that a poor one cannot spoil inherited transforms."""
    name, for_psnr = "asymllic-mini", replace(final, tune="psnr")
    return [
        Phase("prior", name, for_psnr, 0.006, ("h_a.", "context."), ("fast",), lr=4),
        Phase("psnr", name, for_psnr, 0.594),
        Phase("perceptual", name, replace(final, tune="perceptual"), 0.4, lr=0.5, perceptual=True),
    ]


def _asymllic_phases(final: asymllic.Settings, teacher: tcm.Settings) -> list[Phase]:
    light = replace(
        final, n=teacher.n, y_channels=teacher.y_channels, z_channels=teacher.z_channels
    )
    heavy = replace(
        light,
        hyper_width=2 * teacher.n,
        slices=teacher.slices,
        attention=teacher.attention,
        hidden=teacher.hidden,
        units=3,
        shift=True,
    )
    return [
        Phase("light synthesis", "asymllic", heavy, 0.5, ("g_s.",), rate=False),
        Phase("light prior", "asymllic", light, 0.5, _HYPER_PATH),
    ]


END_TO_END, LIGHT_SYNTHESIS = "end-to-end", "light-synthesis"
_BASELINE = Settings(steps=2_000_000, batch=16)

RECIPES = {
    "asymllic-micro": Recipe(
        Settings(
            steps=100_000,
            batch=16,
            crop=128,
            optimizer="soap",
            lr=3e-3,
            warmup=100,
            decay="linear",
            decay_share=0.8,
            decay_to=0.02,
            augment="varied",
            graphics_share=0.06,
            generated_share=0.04,
            balance=0.4,
            tiled_share=0.3,
        ),
        phases=_micro_phases,
        final_of=micro.student_of,
        teacher="asymllic-micro",
        channels_last=True,
    ),
    "asymllic-mini": Recipe(
        Settings(
            steps=60_000,
            batch=10,
            crop=192,
            optimizer="soap",
            lr=1.7e-3,
            warmup=100,
            decay="linear",
            decay_share=0.8,
            decay_to=0.02,
            augment="varied",
            graphics_share=0.08,
            generated_share=0.04,
            hard_share=0.05,
            balance=0.4,
        ),
        phases=_mini_phases,
        forerunner="asymllic-micro",
        channels_last=True,
    ),
    "asymllic-nano": Recipe(
        Settings(
            steps=200_000,
            crop=128,
            optimizer="soap",
            lr=6e-3,
            warmup=40,
            decay="linear",
            decay_share=0.6,
            decay_to=0.01,
            augment="full",
            balance=0.4,
            tiled_share=0.3,
        ),
        phases=_nano_phases,
        final_of=nano.student_of,
        teacher="asymllic-nano",
        channels_last=True,
    ),
    "tcm": Recipe(Settings(steps=600_000, decay_share=1 / 6)),
    "asymllic": Recipe(
        Settings(steps=1_200_000, decay_share=1 / 6),
        phases=_asymllic_phases,
        teacher="tcm",
        needs_teacher=True,
    ),
    "qarv": Recipe(
        Settings(
            steps=2_000_000,
            batch=32,
            lr=2e-4,
            decay="cosine",
            decay_share=0.5,
            decay_to=0.01,
            clip=2.0,
            ema=0.9999,
        ),
        Loss(rate=math.log(2) / 3, mse=4.0),  # Nats for each colour sample, and MSE on -1...1.
    ),
    "dcvc-rt": Recipe(_BASELINE),
    # These two are for any --model.
    END_TO_END: Recipe(_BASELINE),
    LIGHT_SYNTHESIS: Recipe(
        Settings(
            steps=50_000,
            optimizer="soap",
            lr=2e-3,
            warmup=40,
            decay="linear",
            decay_share=0.6,
            decay_to=0.01,
        )
    ),
    "mbt2018-mean": Recipe(_BASELINE),
    "mbt2018": Recipe(_BASELINE),
    "cheng2020-attn": Recipe(_BASELINE),
}


def learning_rate(settings: Settings, step: int, progress: float) -> float:
    """`step` counts from 0 and `progress` runs from 0 to 1, both within a phase."""
    warm = min(1.0, (step + 1) / settings.warmup) if settings.warmup else 1.0
    into_decay = progress - (1 - settings.decay_share)
    if into_decay < 0 or settings.decay_share == 0:
        return settings.lr * warm
    done = min(1.0, into_decay / settings.decay_share)
    left = {"step": 0, "linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2}
    return settings.lr * warm * (settings.decay_to + (1 - settings.decay_to) * left[settings.decay])
