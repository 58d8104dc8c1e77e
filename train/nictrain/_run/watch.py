"""Count the operators that PyTorch runs, and notice those that tie a step to the host."""

import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

_aten = torch.ops.aten
_READ_BACK = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
_INDEXING = {_aten.index.Tensor, _aten.index_put.default, _aten.index_put_.default}


class Watch(TorchDispatchMode):
    """`count` leaves out views, which launch nothing.

    `obstacles` says why what ran cannot be replayed on `device`: it read a value back, or it used
    a tensor that the host made.
    """

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._device, self.count = device, 0
        self.obstacles: list[str] = []

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Any = (), kwargs: Mapping[str, Any] | None = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        self.count += func.namespace == "aten" and not func.is_view
        tensors = list(tensors_in([args, list((kwargs or {}).values()), result]))
        if func in _INDEXING:  # Only a mask makes these wait.
            waits = any(index.dtype == torch.bool for index in tensors_in(args[1]))
        else:
            waits = not _READ_BACK.isdisjoint(func.tags)
        if waits:
            self.obstacles.append(f"{func} waits for the device")
        elif func is _aten.lift_fresh.default or any(
            tensor.device.type != self._device.type and tensor.numel() for tensor in tensors
        ):
            self.obstacles.append(f"{func} uses a tensor of the host's")
        return result


class HostState:
    """What a model keeps in Python. A replay runs no Python, so it would change none of this."""

    def __init__(self, model: nn.Module) -> None:
        self._model = model
        self._held: list[Tensor] = []  # So that no new tensor can take an old one's address.
        self._before = self._read()

    def changes(self) -> list[str]:
        now = self._read()
        return [f"a step changes {name}" for name in now if now[name] != self._before.get(name)]

    def _read(self) -> dict[str, object]:
        state: dict[str, object] = {
            "Python's random numbers": random.getstate(),
            "numpy's random numbers": [np.asarray(x).tobytes() for x in np.random.get_state()],
        }
        for prefix, module in self._model.named_modules():
            own = *module.named_parameters(recurse=False), *module.named_buffers(recurse=False)
            for name, value in (*vars(module).items(), *own):
                if isinstance(value, Tensor):
                    self._held.append(value.detach())
                    value = value.data_ptr()
                elif isinstance(value, list | dict | set):
                    value = len(value)
                if isinstance(value, int | float | str):
                    state[f"{prefix}.{name}".lstrip(".") + " in Python"] = repr(value)
        return state


def tensors_in(values: Sequence[Any]) -> Iterator[Tensor]:
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from tensors_in(value)
