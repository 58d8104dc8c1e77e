"""The nodes of a traced graph. None changes once it is made, and each gives one tensor."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from .._errors import NicTrainError
from .sizes import Int, Size, per_cell

# What a node's value can depend on, besides the weights.
PICTURE, SYMBOLS, SIZE, LEVEL = "picture", "symbols", "size", "level"
_ORIGINS = {
    "picture": PICTURE,
    "decoded": SYMBOLS,
    "symbols": SYMBOLS,
    "context": SYMBOLS,
    "guide": SYMBOLS,
    "lookup": LEVEL,
}


class RefusalError(NicTrainError):
    """The model cannot be deployed."""


class SizeError(RefusalError):
    """A larger cell may help."""


class UnlikeError(SizeError):
    """Two traces took different ways."""


class LoopError(RefusalError):
    """Its `forward` goes one position at a time. It may have a switch for another way."""


class UnknownCodingError(RefusalError):
    """The model's `compress` cannot be followed. Its `forward` may be."""


class Source(NamedTuple):
    module: str = ""  # Its path in the model.
    line: str = ""

    def __str__(self) -> str:
        return f"{self.module} ({self.line})" if self.module else self.line or "the model"


@dataclass(frozen=True)
class Constant:
    """A tensor that is no weight, which compares by its content."""

    content: bytes = field(repr=False)
    dtype: str
    shape: tuple[int, ...]

    @classmethod
    def of(cls, tensor: torch.Tensor) -> "Constant":
        array = (tensor.float() if tensor.is_floating_point() else tensor).detach().numpy()
        return cls(array.tobytes(), array.dtype.name, array.shape)

    def tensor(self) -> torch.Tensor:
        return torch.from_numpy(np.frombuffer(self.content, self.dtype).reshape(self.shape).copy())


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    op: str  # One of replay.py's own, or one of PyTorch's by its name.
    args: tuple[Any, ...]
    shape: tuple[Int, ...]
    dtype: torch.dtype = torch.float32  # Which stands for floats of any width.
    options: tuple[tuple[str, Any], ...] = ()
    pick: int | None = None  # Which result, if the operator has several.
    source: Source = field(default_factory=Source)
    inputs: tuple["Node", ...] = field(init=False)
    needs: frozenset[str] = field(init=False)

    def __post_init__(self) -> None:
        given = list(leaves((self.args, self.options)))
        inputs = tuple(item for item in given if isinstance(item, Node))
        needs = {need for node in inputs for need in node.needs}
        if self.op in _ORIGINS:
            needs.add(_ORIGINS[self.op])
        if any(isinstance(item, Size) for item in given):
            needs.add(SIZE)
        object.__setattr__(self, "inputs", inputs)
        object.__setattr__(self, "needs", frozenset(needs))

    def __deepcopy__(self, memo: object) -> "Node":
        return self

    @property
    def is_map(self) -> bool:
        """Whether it can pass from one graph of a bundle to another."""
        return self.dtype == torch.float32 and per_cell(self.shape) is not None

    @property
    def channels(self) -> int:
        assert isinstance(self.shape[1], int)
        return self.shape[1]

    def on(self, inputs: Callable[["Node"], Any]) -> "Node":
        """The same operator, of other inputs."""
        args, options = mapped((self.args, self.options), inputs, Node)
        return replace(self, args=args, options=options)


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple | list):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def mapped(value: Any, change: Callable[[Any], Any], kind: Any = object) -> Any:
    """Nested lists and tuples, as tuples, with each item of that kind changed."""
    if isinstance(value, tuple | list):
        return tuple(mapped(item, change, kind) for item in value)
    return change(value) if isinstance(value, kind) else value


def in_order(
    roots: Iterable[Node | None], stop: Callable[[Node], bool] = lambda node: False
) -> list[Node]:
    """The roots and all that they need, each after its inputs. A stop's inputs are not followed."""
    done: dict[Node, None] = {}
    stack = [root for root in roots if root is not None][::-1]
    while stack:
        node = stack[-1]
        if node not in done and not stop(node):
            missing = [source for source in node.inputs if source not in done]
            if missing:
                stack += missing[::-1]
                continue
        done[stack.pop()] = None
    return list(done)
