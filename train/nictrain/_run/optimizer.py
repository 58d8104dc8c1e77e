"""What the trainer asks of an optimiser, and Adam.

All of an optimiser's tensors are made at the start and changed in place, and a step whose gradient
is not finite is skipped by arithmetic. So the host waits for nothing, and a GPU can replay a step.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.optim.adam import adam

_FUSES = ("cpu", "cuda")  # The devices on which Adam is one kernel.


class Optimizer:
    """A step is `take`, `observe` if `observes`, `refresh` and `advance`. Steps count from 1."""

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self.parameters = list(parameters)
        self.gradient = parameters[0].new_zeros(sum(p.numel() for p in parameters))
        self.finite = self.gradient.new_ones((), dtype=torch.float32)
        self._present = (True,) * len(parameters)  # Which of them have a gradient.
        parts = self.gradient.split([p.numel() for p in parameters])
        self._views = list(map(self._view, parameters, parts))
        # An operator on a list is one launch only if each pair in it is laid out alike.
        alike = [_order(p) == _order(view) for p, view in zip(parameters, self._views, strict=True)]
        self._by_layout = [
            [i for i, same in enumerate(alike) if same == kind] for kind in sorted(set(alike))
        ]

    def _view(self, parameter: Tensor, flat: Tensor) -> Tensor:
        return laid_out_like(parameter, flat)

    def fields(self) -> dict[int, dict[str, Tensor]]:
        """What a run saves for each parameter, by its place. Writing to these loads a state."""
        raise NotImplementedError

    def taken(self) -> list[Tensor]:
        """What `take` writes."""
        return [self.gradient, self.finite]

    def moments(self) -> list[Tensor]:
        """What `observe` and `advance` write besides that, and besides the parameters."""
        raise NotImplementedError

    @torch.no_grad()
    def take(self, finite: Tensor) -> None:
        """Copy in the parameters' gradients. Unless `finite`, the step will move nothing."""
        self.finite.copy_(finite)
        self._present = tuple(p.grad is not None for p in self.parameters)
        for members in self._by_layout:
            found = {i: g for i in members if (g := self.parameters[i].grad) is not None}
            if found:
                torch._foreach_copy_([self._views[i] for i in found], list(found.values()))

    def observes(self, step: int) -> bool:
        return False

    def observe(self) -> None:
        """Add the gradient to statistics that not every step adds to."""

    def refresh(self, step: int) -> None:
        """Do the work that differs from step to step, and so is never replayed."""

    def advance(self, lr: Tensor) -> None:
        raise NotImplementedError


class Adam(Optimizer):
    def __init__(self, parameters: Sequence[Tensor]) -> None:
        super().__init__(parameters)
        self._uniform = all(
            (p.dtype, _order(p)) == (view.dtype, _order(view))
            for p, view in zip(parameters, self._views, strict=True)
        )
        self._fields = {
            index: {
                "step": torch.zeros_like(self.finite),
                "exp_avg": torch.zeros_like(view),
                "exp_avg_sq": torch.zeros_like(view),
            }
            for index, view in enumerate(self._views)
        }

    def fields(self) -> dict[int, dict[str, Tensor]]:
        return self._fields

    def moments(self) -> list[Tensor]:
        return [tensor for fields in self._fields.values() for tensor in fields.values()]

    @torch.no_grad()
    def advance(self, lr: Tensor) -> None:
        # Only the fused kernels can skip a step. They take tensors of one type and one layout.
        fused = lr.device.type in _FUSES and self._uniform
        if not fused and not self.finite:
            return
        moved = [index for index, present in enumerate(self._present) if present]
        adam(
            [self.parameters[i] for i in moved],
            [self._views[i] for i in moved],
            [self._fields[i]["exp_avg"] for i in moved],
            [self._fields[i]["exp_avg_sq"] for i in moved],
            [],
            [self._fields[i]["step"] for i in moved],
            fused=fused,
            found_inf=1 - self.finite if fused else None,
            lr=lr if fused else float(lr),
            beta1=0.9,
            beta2=0.999,
            eps=1e-8,
            weight_decay=0,
            amsgrad=False,
            maximize=False,
        )


def laid_out_like(parameter: Tensor, flat: Tensor) -> Tensor:
    """The start of `flat`, with the parameter's shape and its order in memory."""
    return flat.as_strided(parameter.shape, torch.empty_like(parameter, device="meta").stride())


def _order(tensor: Tensor) -> list[int]:
    return [stride for size, stride in zip(tensor.shape, tensor.stride(), strict=True) if size > 1]
