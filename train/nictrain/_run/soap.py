"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariances.

A codec's layers see inputs whose variances span orders of magnitude, which is what this corrects.
It is written out here to keep its cost small beside a step. The momentum stays in the rotated
basis. Matrices of one shape are multiplied as a batch, and the shapes take turns to refresh their
bases. All else is done at once for every weight, on flat buffers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from .._chain.constants import constant
from .optimizer import Optimizer, laid_out_like

_BETAS, _COVARIANCE_DECAY = (0.9, 0.99), 0.97
_EARLY_REFRESHES = 2, 5, 10, 20
_MAX_SIDE = 2048
_FULL_RATE_FAN_IN = 64  # A wider layer takes steps smaller by the root of its fan-in.

Shape = tuple[int, int]


@dataclass(frozen=True)
class _Batch:
    """The matrices of one shape. The first three are (N, rows, columns)."""

    gradient: Tensor
    momentum: Tensor
    variance: Tensor
    covariances: Sequence[Tensor]  # (N, rows, rows) and (N, columns, columns), as are the bases.
    bases: Sequence[Tensor]


class Soap(Optimizer):
    def __init__(self, parameters: Sequence[Tensor], refresh_every: int) -> None:
        self._refresh_every = refresh_every
        by_shape: dict[Shape | None, list[int]] = {}
        for index, parameter in enumerate(parameters):
            by_shape.setdefault(_matrix_shape(parameter), []).append(index)
        indices = [index for members in by_shape.values() for index in members]
        super().__init__([parameters[index] for index in indices])
        like, sizes = self.gradient, [p.numel() for p in self.parameters]
        self._momentum, self._variance = torch.zeros_like(like), torch.zeros_like(like)
        self._steps, self._moving = like.new_zeros(len(sizes)), like.new_zeros(len(sizes))
        # For each element of a flat buffer, the number of its parameter.
        self._owner = torch.repeat_interleave(torch.tensor(sizes)).to(like.device, torch.int32)
        shapes = [_matrix_shape(p) for p in self.parameters]
        self._rates = like.new_tensor(
            [min(1.0, math.sqrt(_FULL_RATE_FAN_IN / shape[1])) if shape else 1 for shape in shapes]
        )
        squares = [side**2 for shape in shapes for side in shape or ()]
        self._covariances = like.new_zeros(sum(squares))
        self._batches: list[_Batch] = []
        self._fields: dict[int, dict[str, Tensor]] = {}
        self._divide(by_shape)
        for index, step in zip(indices, self._steps, strict=True):
            self._fields[index]["step"] = step

    def _divide(self, by_shape: dict[Shape | None, list[int]]) -> None:
        """Cut the flat buffers into each shape's batch, and each parameter's fields."""
        flats = self.gradient, self._momentum, self._variance
        parameters, start, spare = iter(self.parameters), 0, self._covariances
        for shape, members in by_shape.items():
            count = len(members)
            if shape is None:
                for index, parameter in zip(members, parameters, strict=False):
                    _, momentum, variance = (laid_out_like(parameter, f[start:]) for f in flats)
                    self._fields[index] = {"momentum": momentum, "variance": variance}
                    start += parameter.numel()
                continue
            end = start + sum(next(parameters).numel() for _ in members)
            covariances = []
            for side in shape:
                covariances.append(spare[: count * side**2].view(count, side, side))
                spare = spare[count * side**2 :]
            bases = [torch.eye(side).to(spare).repeat(count, 1, 1) for side in shape]
            gradient, momentum, variance = (flat[start:end].view(count, *shape) for flat in flats)
            self._batches.append(_Batch(gradient, momentum, variance, covariances, bases))
            fields = {"momentum": momentum, "variance": variance}
            for side in (0, 1):
                fields |= {f"covariance{side}": covariances[side], f"basis{side}": bases[side]}
            for place, index in enumerate(members):
                self._fields[index] = {name: batch[place] for name, batch in fields.items()}
            start = end

    def _view(self, parameter: Tensor, flat: Tensor) -> Tensor:
        """A matrix's columns run over the kernel, and within that over the input channels."""
        if _matrix_shape(parameter) is None:
            return super()._view(parameter, flat)
        return flat[: parameter.numel()].view(parameter.movedim(1, -1).shape).movedim(-1, 1)

    def fields(self) -> dict[int, dict[str, Tensor]]:
        return self._fields

    def taken(self) -> list[Tensor]:
        return [*super().taken(), self._moving]

    def moments(self) -> list[Tensor]:
        return [self._momentum, self._variance, self._steps, self._covariances]

    @torch.no_grad()
    def take(self, finite: Tensor) -> None:
        super().take(finite)
        torch.mul(constant(self._present, self._moving), finite, out=self._moving)
        self.gradient.masked_fill_(self._each(self._moving == 0), 0)

    def observes(self, step: int) -> bool:
        return step < 40 or step % 2 == 0

    def observe(self) -> None:
        self._covariances.mul_(1 - (1 - _COVARIANCE_DECAY) * self.finite)
        for batch in self._batches:
            g, weight = batch.gradient, 1 - _COVARIANCE_DECAY
            batch.covariances[0].baddbmm_(g, g.mT, alpha=weight)
            batch.covariances[1].baddbmm_(g.mT, g, alpha=weight)

    def refresh(self, step: int) -> None:
        for turn, batch in enumerate(self._batches):
            if step in _EARLY_REFRESHES or (step > 20 and (step + turn) % self._refresh_every == 0):
                _refresh(batch)

    @torch.no_grad()
    def advance(self, lr: Tensor) -> None:
        """The gradient's buffer is rotated, becomes the update, and is rotated back."""
        for g, left, right in self._sides():
            torch.bmm(torch.bmm(left.mT, g), right, out=g)
        moving = self._each(self._moving)
        self._momentum.lerp_(self.gradient, moving * (1 - _BETAS[0]))
        self._variance.lerp_(self.gradient.square_(), moving.mul_(1 - _BETAS[1]))
        steps = self._steps.add_(self._moving).clamp_min(1)
        unbiased = (1 - _BETAS[1] ** steps).sqrt() / (1 - _BETAS[0] ** steps)
        torch.div(self._momentum, self._variance.sqrt().add_(1e-12), out=self.gradient)
        self.gradient.mul_(self._each(lr * self._rates * unbiased * self._moving))
        for update, left, right in self._sides():
            torch.bmm(torch.bmm(left, update), right.mT, out=update)
        for members in self._by_layout:
            torch._foreach_sub_(
                [self.parameters[i] for i in members], [self._views[i] for i in members]
            )

    def _sides(self) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        return ((batch.gradient, batch.bases[0], batch.bases[1]) for batch in self._batches)

    def _each(self, values: Tensor) -> Tensor:
        """From a value for each parameter to one for each element."""
        return values.index_select(0, self._owner)


def _matrix_shape(parameter: Tensor) -> Shape | None:
    """None for a parameter that is not rotated, and so gets plain Adam."""
    shape = parameter.shape
    if len(shape) not in (2, 4) or min(shape[:2]) <= 2:
        return None
    rows, columns = shape[0], shape[1:].numel()
    return (rows, columns) if max(rows, columns) <= _MAX_SIDE else None


def _refresh(batch: _Batch) -> None:
    """One round of power iteration on each side, carrying the moments into the new basis."""
    for side, (covariance, old) in enumerate(zip(batch.covariances, batch.bases, strict=True)):
        trace = covariance.diagonal(0, 1, 2).sum(1).view(-1, 1, 1)
        pushed = torch.baddbmm(old, covariance / (trace + 1e-30), old, beta=1e-8)
        order = (old * pushed).sum(1, keepdim=True).argsort(dim=2, descending=True, stable=True)
        new = torch.linalg.qr(pushed.gather(2, order.expand_as(pushed)))[0]
        turn = new.mT @ old
        old.copy_(new)
        for moment, matrix in ((batch.momentum, turn), (batch.variance, turn.square())):
            moment.copy_(matrix @ moment if side == 0 else moment @ matrix.mT)
