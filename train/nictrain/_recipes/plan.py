"""All that defines a run. It is stored with the run, so that --resume needs nothing else."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from .. import _settings
from .._chain.protocol import Model
from .._errors import NicTrainError
from .._weights import catalogue, checkpoint, own
from .table import LIGHT_SYNTHESIS, RECIPES, Phase, Recipe, Settings

MS_SSIM_CROP = 192  # Its five levels need more than 160 pixels.


@dataclass(frozen=True)
class Plan:
    name: str
    data: str
    settings: Settings
    phases: list[Phase]

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.name]

    def settings_of(self, phase: Phase) -> Settings:
        s = self.settings
        distortion = "perceptual" if phase.perceptual else s.distortion
        return replace(s, lr=s.lr * phase.lr, zoom=s.zoom * phase.zoom, distortion=distortion)

    def span(self, index: int) -> tuple[float, float]:
        """Where a phase starts and ends, as fractions of the budget."""
        shares = self.settings.shares or [phase.share for phase in self.phases]
        return sum(shares[:index]) / sum(shares), sum(shares[: index + 1]) / sum(shares)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Plan":
        settings = _settings.changed(RECIPES[stored["name"]].settings, stored["settings"])
        phases = []
        for phase in stored["phases"]:
            if phase["model"] == own.NAME:
                model = _settings.changed(own.Settings(""), phase["settings"])
            else:
                model = catalogue.settings_for(phase["model"], None, phase["settings"])
            lists = {key: tuple(phase[key]) for key in ("trains", "decoders")}
            phases.append(Phase(**{**phase, **lists, "settings": model}))
        return cls(stored["name"], stored["data"], settings, phases)

    def check(self, phase: Phase, model: Model) -> None:
        s = self.settings
        faults = {
            "steps, minutes, batch, lr, refresh_every and validate_every must be above 0": (
                0 in (s.steps, s.minutes, s.batch, s.lr, s.refresh_every, s.validate_every)
            ),
            "lambda and source_floor must be above 0": 0 in (s.lmbda, s.source_floor),
            f"crop must be a multiple of {model.align}": s.crop == 0 or s.crop % model.align,
            "MS-SSIM needs a crop above 160": s.distortion == "ms-ssim" and s.crop <= 160,
            "zoom must be above 0, and a share of crops or steps at most 1": (
                s.zoom == 0
                or max(s.graphics_share, s.generated_share, s.hard_share, s.tiled_share) > 1
            ),
            "ema must be under 1, and decay_share at most 1": s.ema >= 1 or s.decay_share > 1,
            f"shares needs {len(self.phases)} number(s) above 0, one for each stage": (
                s.shares and (len(s.shares) != len(self.phases) or 0 in s.shares)
            ),
            f"{self.name} trains every rate at once, so it takes no lambda": model.rate and s.lmbda,
            f"the model's settings leave the stage '{phase.name}' nothing to train": not any(
                name.startswith(phase.trains) for name, _ in model.named_parameters()
            ),
        }
        for message, wrong in faults.items():
            if wrong:
                raise NicTrainError(message)


def build(phase: Phase, like: Mapping[str, Tensor] | None) -> Model:
    """A user's own class starts with the weights `like`, which may be what gives its widths."""
    if phase.model != own.NAME:
        return catalogue.build(phase.model, phase.settings)
    return own.for_training(own.build(phase.settings, like, "the run's weights"))


def _settings_and_model(
    recipe: Recipe, changes: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any]]:
    changes = dict(changes)
    of_model = changes.pop("model", {})
    if not isinstance(of_model, dict):
        raise NicTrainError("model must be a table of settings, such as model.slices=4")
    settings = _settings.changed(recipe.settings, changes)
    if settings.distortion == "ms-ssim" and "crop" not in changes:
        settings = replace(settings, crop=max(settings.crop, MS_SSIM_CROP))
    return settings, of_model


def make_own(
    name: str, data: Path, changes: Mapping[str, Any], source: str, levels: str, init: Path | None
) -> tuple[Plan, Model | None]:
    """As `make`, for a user's own class."""
    light = name == LIGHT_SYNTHESIS
    if light and not init:
        raise NicTrainError("a light synthesis is fitted to trained weights; give them with --init")
    settings, arguments = _settings_and_model(RECIPES[name], changes)
    described = own.Settings(source, json.dumps(arguments, default=str), levels)
    start = init and own.load(described, init)
    if start and start._stored_as:
        described = start._stored_as[1]
        if described.light and not light:
            raise NicTrainError(f"{init} has a light synthesis, which new weights would not suit")
    described = replace(described, light=light)
    phase = Phase("end to end", own.NAME, described)
    if light:
        phase = Phase("light synthesis", own.NAME, described, 1, ("light.",), ("fast",), rate=False)
    return Plan(name, str(data.resolve()), settings, [phase]), start or None


def recipe_for(name: str, size: str | None, start: Path | None) -> str:
    """Where a name covers several models, the checkpoint that the run starts from says which."""
    names = catalogue.candidates(name, size)
    if len(names) == 1 or start is None:
        return names[0]
    found = checkpoint.identify(*checkpoint.read(start))
    return found if found and found in names else name


def make(
    name: str,
    data: Path,
    changes: Mapping[str, Any],
    size: str | None = None,
    init: Path | None = None,
    teacher: Path | None = None,
) -> tuple[Plan, Model | None]:
    """The plan, and the model that its first phase takes its weights from."""
    recipe = RECIPES[name]
    settings, of_model = _settings_and_model(recipe, changes)
    final = catalogue.settings_for(name, size, of_model)
    start: Model | None = None
    if teacher:
        if recipe.teacher is None:
            raise NicTrainError(
                f"the recipe {name} has no teacher; --init starts from a checkpoint"
            )
        start = checkpoint.load(teacher, recipe.teacher)
    elif init:
        start = checkpoint.load(init, name, *filter(None, [recipe.forerunner]))
        same = start.name != recipe.forerunner
        if same and settings.fine_tune:
            if size or of_model:
                raise NicTrainError("fine-tuning keeps the checkpoint's size and model settings")
            if "lr" not in changes:
                settings = replace(settings, lr=settings.lr * recipe.fine_tuning_lr)
            by_eye = start._tune == "perceptual" and "distortion" not in changes
            tuned = start.settings
            if start._tune and "distortion" in changes:
                tune = "psnr" if settings.distortion == "mse" else "perceptual"
                tuned = replace(tuned, tune=tune)
            phase = Phase("fine-tuning", name, tuned, perceptual=by_eye)
            return Plan(name, str(data.resolve()), settings, [phase]), start
        if same and not size:
            final = _settings.changed(recipe.final_of(start.settings), of_model)
    if recipe.needs_teacher and not teacher:
        raise NicTrainError(f"the recipe {name} needs --teacher, a {recipe.teacher} checkpoint")
    phases = [Phase("end to end", name, final)]
    if recipe.phases:
        phases = recipe.phases(final, start.settings if start and teacher else None)
    return Plan(name, str(data.resolve()), settings, phases), start
