"""Fixed tensors that a training step reads, made once so that no step copies them to a GPU."""

import functools
from collections.abc import Hashable

import torch
from torch import Tensor


def constant(values: Hashable, like: Tensor) -> Tensor:
    """A number or nested tuples, with the type and device of `like`. It must not be written to."""
    if torch.jit.is_tracing() or torch.compiler.is_compiling():
        return like.new_tensor(values)
    return _kept(values, like.dtype, like.device)


@functools.cache
def _kept(values: Hashable, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # Or a later step could not take a gradient through it.
        return torch.tensor(values, dtype=dtype, device=device)
