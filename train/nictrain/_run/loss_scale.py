"""FP16's loss scale, as PyTorch's GradScaler keeps it, in tensors that a replay can change."""

import torch
from torch import Tensor

_FIRST, _GROWTH_INTERVAL = 2.0**16, 2000


class LossScale:
    def __init__(self, device: torch.device) -> None:
        self.scale = torch.full((), _FIRST, device=device)
        self._good_steps = torch.zeros((), device=device)

    def update(self, finite: Tensor) -> None:
        """Halve it after an overflow, and double it after many steps with none."""
        grows = self._good_steps.add_(1).mul_(finite) >= _GROWTH_INTERVAL
        self._good_steps.masked_fill_(grows, 0)
        self.scale.mul_((0.5 + 0.5 * finite) * (1 + grows))

    def fields(self) -> dict[str, Tensor]:
        return {"scale": self.scale, "_growth_tracker": self._good_steps}
