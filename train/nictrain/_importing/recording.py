"""Record the operators that real Python runs, as a graph in which nothing changes in place.

A write through a view gives the viewed tensor a new node, and every other view reads from that.
Under inference mode, operators such as `linear` and `reshape` arrive whole, and so do not come
apart in ways that depend on a tensor's strides.
"""

import ast
import inspect
import linecache
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from types import FrameType
from typing import Any

import torch
from torch import Tensor, nn
from torch.multiprocessing.reductions import StorageWeakRef
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.weak import WeakIdKeyDictionary

from .graph import PICTURE, SYMBOLS, Constant, Node, RefusalError, Source, leaves
from .spelling import Speller, kind_of, name_of

_MACHINERY = (str(Path(torch.__file__).parent), str(Path(__file__).parent))
_READS = {"item", "_local_scalar_dense", "is_nonzero", "equal", "allclose"}


@dataclass
class _Memory:
    node: Node  # What all of it holds now.


@dataclass(frozen=True)
class _View:
    memory: _Memory
    path: tuple[Node, ...] = ()  # The views that lead here, each of the one before.

    def nodes(self) -> list[Node]:
        """The memory's, and then each step's, as they are now."""
        nodes = [self.memory.node]
        for step in self.path:
            current = step.args[0] is nodes[-1]
            nodes.append(step if current else replace(step, args=(nodes[-1], *step.args[1:])))
        return nodes

    def write(self, value: Node) -> None:
        for step in self.nodes()[:0:-1]:
            parent, source = step.args[0], value.source
            args: tuple[Any, ...]
            if step.op == "slice":
                op, args = "scatter", (parent, value, *step.args[1:])
            elif step.op == "reshape":
                op, args = "reshape", (value, parent.shape)
            elif step.op == "permute":
                op, args = (
                    "permute",
                    (value, tuple(map(step.args[1].index, range(len(step.shape))))),
                )
            else:
                raise RefusalError(f"{source} writes into a view made by {step.op}; clone it first")
            value = Node(op, args, parent.shape, parent.dtype, source=source)
        self.memory.node = value


def _place(tensor: Tensor) -> tuple[Any, ...]:
    storage = StorageWeakRef(tensor.untyped_storage())
    return storage, tensor.storage_offset(), tensor.shape, tensor.stride(), tensor.dtype


class Recording(TorchDispatchMode):
    def __init__(self, net: nn.Module) -> None:
        super().__init__()
        self.nodes: list[Node] = []
        self.branch: Source | None = None  # Where Python first chose its way by a picture's values.
        self.expected: list[tuple[list[int], Node]] = []  # Lists that are to become tensors.
        self._modules = {id(module): name for name, module in net.named_modules()}
        self._paused = False
        self._views = WeakIdKeyDictionary()
        self._places: dict[tuple[Any, ...], _View] = {}  # For `.data`, which is a new object.
        for name, weight in (*net.named_parameters(), *net.named_buffers()):
            self.bind(weight, Node("weight", (name,), tuple(weight.shape), kind_of(weight.dtype)))

    @contextmanager
    def paused(self) -> Iterator[None]:
        before, self._paused = self._paused, True
        try:
            yield
        finally:
            self._paused = before

    def bind(self, tensor: Tensor, node: Node) -> None:
        self._keep(tensor, _View(_Memory(node)))
        self.nodes.append(node)

    def node_of(self, tensor: Tensor) -> Node:
        return self._view_of(tensor).nodes()[-1]

    def source(self) -> Source:
        """The innermost module that is running, and the innermost line that is the user's."""
        module, line = None, ""
        for frame in _frames():
            if not line and not frame.f_code.co_filename.startswith(_MACHINERY):
                line = f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"
            if module is None and frame.f_code.co_varnames[:1] == ("self",):
                module = self._modules.get(id(frame.f_locals.get("self")))
            if line and module is not None:
                break
        return Source(module or "", line)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if self._paused:
            return func(*args, **kwargs)
        tensors = [item for item in leaves((args, [*kwargs.values()])) if isinstance(item, Tensor)]
        before = {id(tensor): self._view_of(tensor) for tensor in tensors}
        nodes = {key: view.nodes()[-1] for key, view in before.items()}
        result = func(*args, **kwargs)
        results = [item for item in leaves(result) if isinstance(item, Tensor)]
        if not results:
            varying = any(node.needs & {PICTURE, SYMBOLS} for node in nodes.values())
            if varying and name_of(func) in _READS and self.branch is None and _decides():
                self.branch = self.source()
            return result
        made = Speller(lambda x: nodes[id(x)], self.source()).nodes(func, args, kwargs, results)
        self.nodes += made
        writes = func._schema.is_mutable and torch.Tag.inplace_view not in func.tags
        for tensor, node in zip(results, made, strict=True):
            if writes and id(tensor) in before:
                before[id(tensor)].write(node)
            elif tensors and tensor.numel() and _place(tensor)[0] == _place(tensors[0])[0]:
                parent, steps = before[id(tensors[0])], []
                while node is not nodes[id(tensors[0])] and node.inputs:
                    steps.append(node)
                    node = node.inputs[0]
                self._keep(tensor, _View(parent.memory, (*parent.path, *steps[::-1])))
            else:
                self._keep(tensor, _View(_Memory(node)))
        return result

    def _keep(self, tensor: Tensor, view: _View) -> None:
        place = _place(tensor)
        self._views[tensor] = place, view
        self._places.setdefault(place, view)

    def _view_of(self, tensor: Tensor) -> _View:
        place = _place(tensor)
        known, view = self._views.get(tensor, (None, None))
        if known == place:
            return view
        if place not in self._places:
            with self.paused():
                self.bind(tensor, self._stranger(tensor))
        return self._places[place]

    def _stranger(self, tensor: Tensor) -> Node:
        """A tensor that no operator made."""
        shape, dtype, source = tuple(tensor.shape), kind_of(tensor.dtype), self.source()
        for index, (values, node) in enumerate(self.expected):
            if tensor.numel() == len(values) and tensor.flatten().tolist() == values:
                del self.expected[index]
                shaped = Node("reshape", (node, shape), shape, source=source)
                return Node("cast", (shaped,), shape, dtype, source=source)
        return Node("constant", (Constant.of(tensor),), shape, dtype, source=source)


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


def _decides() -> bool:
    """Whether the running line is the test of an `if` or `while` that does more than complain."""
    frame = next(f for f in _frames() if not f.f_code.co_filename.startswith(_MACHINERY))
    try:
        tree = ast.parse("".join(linecache.getlines(frame.f_code.co_filename)))
    except SyntaxError:
        return False
    for node in ast.walk(tree):
        if not isinstance(node, ast.If | ast.While | ast.IfExp):
            continue
        if node.test.lineno <= frame.f_lineno <= (node.test.end_lineno or 0):
            if isinstance(node, ast.IfExp) or node.orelse:
                return True
            return not all(isinstance(line, ast.Raise) or _reports(line) for line in node.body)
    return False


def _reports(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and ast.unparse(line).lower().startswith(
        ("print(", "warn", "log", "self.log")
    )
