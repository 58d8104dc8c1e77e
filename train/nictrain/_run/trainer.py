"""One phase's model, optimisers and average, and the step that updates them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from .._chain.protocol import Model
from .._losses import regularizer
from .._losses.objective import Objective
from .._recipes.plan import Plan
from .._recipes.table import Phase
from .cluster import Cluster
from .loss_scale import LossScale
from .optimizer import Adam, Optimizer
from .replay import Replayer
from .soap import Soap

_PRECISIONS = {"bf16": torch.bfloat16, "fp16": torch.float16}


class Trainer:
    def __init__(
        self, model: Model, plan: Plan, phase: Phase, cluster: Cluster, compiled: bool = False
    ) -> None:
        self.model, self._settings, self._device = model, plan.settings, cluster.device
        self._layout = torch.channels_last if plan.recipe.channels_last else torch.contiguous_format
        for layer in model.to(cluster.device).modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                layer.to(memory_format=self._layout)  # type: ignore[call-overload]
        for name, parameter in model.named_parameters():
            parameter.requires_grad_(name.startswith(phase.trains))
        self._trained = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self.objective = Objective(model, plan, phase).train()
        self._forward: Callable[..., Any] = cluster.wrap(self.objective)
        if compiled:
            self._forward = torch.compile(self._forward, dynamic=False)
        trained, soap = list(self._trained.values()), plan.settings.optimizer == "soap"
        self._codec = Soap(trained, plan.settings.refresh_every) if soap else Adam(trained)
        self._optimizers = {"codec": self._codec}
        self._scale = LossScale(cluster.device) if plan.settings.precision == "fp16" else None
        averaged = self._trained if plan.settings.ema else {}
        self._average = {name: p.detach().clone() for name, p in averaged.items()}
        self.source: regularizer.SourceModel | None = None
        if plan.settings.regularizer and phase.rate:
            self.source, self._alpha = regularizer.matching(model, plan.settings)
            self._alpha *= plan.recipe.loss.rate
            self._source_forward = cluster.wrap(self.source.to(cluster.device))
            self._optimizers["source"] = Adam(list(self.source.parameters()))
        # What a step is given, and what it gives, in tensors that stay where they are.
        self._inputs: dict[torch.Size, tuple[Tensor, Tensor]] = {}
        self._lr, self._source_lr, self._ema_weight, self._loss = (
            torch.full((), value, device=cluster.device)
            for value in (0.0, regularizer.LEARNING_RATE, 0.0, 0.0)
        )
        recorder, shared = cluster.recorder(), cluster.size > 1
        self.replayer = Replayer(None if shared else recorder, model, self._codec.finite, compiled)
        if recorder and shared:
            self.replayer.trouble = "several processes share each step"

    def step(self, image: Tensor, lr: float, step: int) -> Tensor:
        """Returns the loss, or NaN if the gradient was not finite and no weight was changed.

        The result is on the device, and nothing here waits for that. `step` counts from 0.
        """
        if image.shape not in self._inputs:
            place = torch.empty_like(image, memory_format=self._layout)
            self._inputs[image.shape] = place, image.new_empty(len(image))
        crops, draws = self._inputs[image.shape]
        crops.copy_(image)
        draws.uniform_()
        self._lr.fill_(lr)
        self._ema_weight.fill_(1 - min(self._settings.ema, (1 + step) / (10 + step)))
        cut, run = self.objective.draw_cut(image), self.replayer.run
        run((image.shape, cut), partial(self._find_gradients, crops, draws, cut), self._found)
        if self._codec.observes(step + 1):
            run("observe", self._codec.observe, self._codec.moments)
        self._codec.refresh(step + 1)
        run("update", self._update, self._updated)
        return self._loss.masked_fill(self._codec.finite == 0, torch.nan)

    def _find_gradients(self, image: Tensor, draws: Tensor, cut: int | None) -> None:
        precision = _PRECISIONS.get(self._settings.precision)
        # One lambda from each equal part of the range, which steadies the gradient.
        fractions = (torch.arange(len(image), device=image.device) + draws) / len(image)
        self.model.zero_grad()
        with torch.autocast(self._device.type, precision, enabled=precision is not None):
            losses, _, x_hat = self._forward(image, self.objective.lambdas(fractions), cut)
        loss = losses.mean()
        self._loss.copy_(loss.detach())
        total = loss + self._alpha * self.source.term(image, x_hat).mean() if self.source else loss
        # A loss that is not finite spoils the gradient, which all processes share and so all skip.
        total = total * (1 + 0 * total.detach())
        (total * self._scale.scale if self._scale else total).backward()
        if self._scale:
            gradients = [p.grad for p in self._trained.values() if p.grad is not None]
            torch._foreach_div_(gradients, self._scale.scale)
        _take(self._codec, self._settings.clip)
        if self.source:
            self.source.zero_grad()
            self._source_forward(image, x_hat.detach()).mean().backward()
            _take(self._optimizers["source"], 0)

    def _found(self) -> list[Tensor]:
        taken = [tensor for one in self._optimizers.values() for tensor in one.taken()]
        return [self._loss, *taken, *self.model.buffers()]

    @torch.no_grad()
    def _update(self) -> None:
        weights: list[Tensor] = list(self._trained.values())
        self._codec.advance(self._lr)
        self.model._settle(weights)
        if self.source:
            self._optimizers["source"].advance(self._source_lr)
        if self._scale:
            self._scale.update(self._codec.finite)
        if self._average:
            averages = list(self._average.values())
            changes = torch._foreach_sub(weights, averages)
            torch._foreach_mul_(changes, self._ema_weight * self._codec.finite)
            torch._foreach_add_(averages, changes)

    def _updated(self) -> list[Tensor]:
        tensors = [*self._average.values(), *(self._scale.fields().values() if self._scale else ())]
        for one in self._optimizers.values():
            tensors += [*one.parameters, *one.taken(), *one.moments()]
        return tensors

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
        parts["scaler"] = self._scale.fields() if self._scale else {}
        for name, optimizer in self._optimizers.items():
            for index, fields in optimizer.fields().items():
                parts[f"optimizer/{name}/{index}"] = fields
        return {f"{part}/{key}": t for part, values in parts.items() for key, t in values.items()}

    def load(self, state: Mapping[str, Tensor]) -> None:
        """All but the model, which comes with its weights. What was never set may be missing."""
        for key, tensor in self.state().items():
            if key in state and not key.startswith("model/"):
                tensor.copy_(state[key])


def under(part: str, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {
        key.removeprefix(f"{part}/"): t for key, t in state.items() if key.startswith(f"{part}/")
    }


def _take(optimizer: Optimizer, limit: float) -> None:
    """Clip the gradient's norm, and hand the gradient over."""
    norm = nn.utils.clip_grad_norm_(optimizer.parameters, limit or float("inf"))
    optimizer.take(norm.isfinite())
