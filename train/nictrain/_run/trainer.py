"""One phase's model, optimisers and average, and the step that updates them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from .._chain.protocol import Model
from .._losses import regularizer
from .._losses.objective import Objective
from .._recipes.plan import Plan
from .._recipes.table import Phase
from .cluster import Cluster
from .soap import Soap

_PRECISIONS = {"bf16": torch.bfloat16, "fp16": torch.float16}


class Trainer:
    def __init__(self, model: Model, plan: Plan, phase: Phase, cluster: Cluster) -> None:
        self.model, self._settings, self._device = model, plan.settings, cluster.device
        self._layout = torch.channels_last if plan.recipe.channels_last else torch.contiguous_format
        for layer in model.to(cluster.device).modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                layer.to(memory_format=self._layout)  # type: ignore[call-overload]
        for name, parameter in model.named_parameters():
            parameter.requires_grad_(name.startswith(phase.trains))
        self._trained = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self.objective = Objective(model, plan, phase).train()
        self._forward = cluster.wrap(self.objective)
        kind = Soap if plan.settings.optimizer == "soap" else torch.optim.Adam
        self._optimizers = {"codec": kind(self._trained.values(), lr=plan.settings.lr)}
        self._scaler = torch.amp.GradScaler(
            cluster.device.type, enabled=plan.settings.precision == "fp16"
        )
        averaged = self._trained if plan.settings.ema else {}
        self._average = {name: p.detach().clone() for name, p in averaged.items()}
        self.source: regularizer.SourceModel | None = None
        if plan.settings.regularizer and phase.rate:
            self.source, self._alpha = regularizer.matching(model, plan.settings)
            self._alpha *= plan.recipe.loss.rate
            self._source_forward = cluster.wrap(self.source.to(cluster.device))
            self._optimizers["source"] = torch.optim.Adam(
                self.source.parameters(), regularizer.LEARNING_RATE
            )

    def step(self, image: Tensor, lr: float, step: int) -> float | None:
        """Returns the loss, or None if the gradient was not finite and nothing was changed."""
        image = image.contiguous(memory_format=self._layout)
        loss, x_hat = self.update_codec(image, lr)
        if self.source:
            self.update_source(image, x_hat)
        if loss is not None and self._average:
            decay = min(self._settings.ema, (1 + step) / (10 + step))
            for name, average in self._average.items():
                average.lerp_(self._trained[name].detach(), 1 - decay)
        return loss

    def update_codec(self, image: Tensor, lr: float) -> tuple[float | None, Tensor]:
        optimizer, precision = self._optimizers["codec"], _PRECISIONS.get(self._settings.precision)
        # One lambda from each equal part of the range, which steadies the gradient.
        fractions = (torch.arange(len(image)) + torch.rand(len(image))) / len(image)
        with torch.autocast(self._device.type, precision, enabled=precision is not None):
            losses, _, x_hat = self._forward(
                image, self.objective.lambdas(fractions.to(self._device))
            )
        loss = losses.mean()
        total = loss + self._alpha * self.source.term(image, x_hat).mean() if self.source else loss
        optimizer.zero_grad()
        # A loss that is not finite spoils the gradient, which all processes share and so all skip.
        self._scaler.scale(total * (1 + 0 * total.detach())).backward()
        self._scaler.unscale_(optimizer)
        finite = _clip(list(self._trained.values()), self._settings.clip)
        if finite:
            optimizer.param_groups[0]["lr"] = lr
            optimizer.step()
            self.model._settle(list(self._trained.values()))
        self._scaler.update()
        return loss.item() if finite else None, x_hat.detach()

    def update_source(self, image: Tensor, x_hat: Tensor) -> None:
        optimizer = self._optimizers["source"]
        optimizer.zero_grad()
        self._source_forward(image, x_hat).mean().backward()
        if _clip(optimizer.param_groups[0]["params"], 0):
            optimizer.step()

    @contextmanager
    def averaged(self) -> Iterator[None]:
        """Meanwhile the model has the averaged weights, if there are any."""
        raw = {name: self._trained[name].detach().clone() for name in self._average}
        self._assign(self._average)
        try:
            yield
        finally:
            self._assign(raw)

    def finish(self) -> Model:
        self._assign(self._average)
        return self.model

    def _assign(self, values: Mapping[str, Tensor]) -> None:
        for name, value in values.items():
            self._trained[name].detach().copy_(value)

    def state(self) -> dict[str, Tensor]:
        parts = {"model": self.model.state_dict(), "average": self._average}
        parts["source"] = self.source.state_dict() if self.source else {}
        parts["scaler"] = {
            key: torch.tensor(value, dtype=torch.float64)
            for key, value in self._scaler.state_dict().items()
        }
        for name, optimizer in self._optimizers.items():
            for index, values in optimizer.state_dict()["state"].items():
                parts[f"optimizer/{name}/{index}"] = values
        return {f"{part}/{key}": t for part, values in parts.items() for key, t in values.items()}

    def load(self, state: Mapping[str, Tensor]) -> None:
        """All but the model, which comes with its weights."""
        for name, value in under("average", state).items():
            self._average[name].copy_(value)
        if self.source:
            self.source.load_state_dict(under("source", state))
        if scaler := under("scaler", state):
            counts = ("growth_interval", "_growth_tracker")
            self._scaler.load_state_dict(
                {k: (int if k in counts else float)(t) for k, t in scaler.items()}
            )
        for name, optimizer in self._optimizers.items():
            stored = optimizer.state_dict()
            for key, value in under(f"optimizer/{name}", state).items():
                index, field = key.split("/")
                stored["state"].setdefault(int(index), {})[field] = value.clone()
            optimizer.load_state_dict(stored)


def under(part: str, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {
        key.removeprefix(f"{part}/"): t for key, t in state.items() if key.startswith(f"{part}/")
    }


def _clip(parameters: list[nn.Parameter], limit: float) -> bool:
    """Returns whether the gradient is finite."""
    return bool(nn.utils.clip_grad_norm_(parameters, limit or float("inf")).isfinite())
