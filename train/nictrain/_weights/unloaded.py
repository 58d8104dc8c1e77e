"""Which of a model's weights still hold the random values that they were made with."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.multiprocessing.reductions import StorageWeakRef
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


def _memory(tensor: Tensor) -> StorageWeakRef:
    return StorageWeakRef(tensor.untyped_storage())


class Watch(TorchDispatchMode):
    """Active while the model is made, it follows random values until a copy replaces them."""

    def __init__(self) -> None:
        super().__init__()
        self._random: set[StorageWeakRef] = set()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        overwrites = func.overloadpacket.__name__ in ("copy_", "fill_", "zero_", "set_")
        taken = (x for x in tree_leaves(args[overwrites:]) if isinstance(x, Tensor))
        is_random = torch.Tag.nondeterministic_seeded in func.tags
        is_random = is_random or any(_memory(x) in self._random for x in taken)
        for x in (x for x in tree_leaves(result) if isinstance(x, Tensor)):
            if is_random:
                self._random.add(_memory(x))
            elif overwrites and x.nbytes == x.untyped_storage().nbytes():
                self._random.discard(_memory(x))
        return result

    def names_in(self, model: nn.Module) -> set[str]:
        return {name for name, p in model.named_parameters() if _memory(p) in self._random}
