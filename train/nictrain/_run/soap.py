"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariances.

A codec's layers see inputs whose variances span orders of magnitude, which is what this corrects.
It is written out here to keep its cost small beside a CPU-sized step: the momentum stays in the
rotated basis, and the matrices take turns to refresh theirs.
"""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_BETAS, _COVARIANCE_DECAY = (0.9, 0.99), 0.97
_EARLY_REFRESHES, _REFRESH_EVERY = (2, 5, 10, 20), 30
_MAX_SIDE = 2048
_FULL_RATE_FAN_IN = 64  # A wider layer takes steps smaller by the root of its fan-in.


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for turn, parameter in enumerate(group["params"]):
                if parameter.grad is not None:
                    self._update(parameter, parameter.grad, group["lr"], turn)

    def _update(self, parameter: Tensor, gradient: Tensor, lr: float, turn: int) -> None:
        state, shape = self.state[parameter], parameter.shape
        rotated = len(shape) in (2, 4) and min(shape[:2]) > 2
        rotated = rotated and max(shape[0], shape[1:].numel()) <= _MAX_SIDE
        if rotated:
            gradient = gradient.movedim(1, -1).reshape(shape[0], -1)
        if not state:
            state["step"] = torch.zeros(())
            state["momentum"], state["variance"] = (
                gradient.new_zeros(gradient.shape) for _ in "mv"
            )
            for side, size in enumerate(gradient.shape if rotated else ()):
                state[f"covariance{side}"] = gradient.new_zeros(size, size)
                state[f"basis{side}"] = torch.eye(size, device=gradient.device)
        step = int(state["step"].add_(1))
        if rotated:
            if step < 40 or step % 2 == 0:
                for side, g in enumerate((gradient, gradient.T)):
                    state[f"covariance{side}"].addmm_(
                        g, g.T, beta=_COVARIANCE_DECAY, alpha=1 - _COVARIANCE_DECAY
                    )
            if step in _EARLY_REFRESHES or (step > 20 and (step + turn) % _REFRESH_EVERY == 0):
                _refresh(state)
            gradient = state["basis0"].T @ gradient @ state["basis1"]
        state["momentum"].lerp_(gradient, 1 - _BETAS[0])
        state["variance"].mul_(_BETAS[1]).addcmul_(gradient, gradient, value=1 - _BETAS[1])
        update = state["momentum"] / (state["variance"].sqrt() + 1e-12)
        lr *= math.sqrt(1 - _BETAS[1] ** step) / (1 - _BETAS[0] ** step)
        if rotated:
            lr *= min(1.0, math.sqrt(_FULL_RATE_FAN_IN / update.shape[1]))
            update = state["basis0"] @ update @ state["basis1"].T
            update = update.view(shape[0], *shape[2:], shape[1]).movedim(-1, 1)
        parameter.add_(update, alpha=-lr)


def _refresh(state: dict[str, Tensor]) -> None:
    """One round of power iteration on each side, carrying the moments into the new basis."""
    for side in (0, 1):
        covariance, old = state[f"covariance{side}"], state[f"basis{side}"]
        pushed = (covariance / (covariance.trace() + 1e-30)) @ old + 1e-8 * old
        order = (old * pushed).sum(0).argsort(descending=True, stable=True)
        new = state[f"basis{side}"] = torch.linalg.qr(pushed[:, order])[0].contiguous()
        turn = new.T @ old
        for name, matrix in (("momentum", turn), ("variance", turn.square())):
            state[name] = matrix @ state[name] if side == 0 else state[name] @ matrix.T
