"""One trace of a model, with marks where it codes a tensor or says what that would cost.

Their entropy coder takes and gives Python lists, so a list carries a tag for the tensor that it
came from. Every patch is on a copy of the model, or is undone on the way out.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from .entropy_models import (
    coder_modules,
    entropy_models,
    is_bottleneck,
    pricing_method,
    roles,
    writing_through,
)
from .graph import LoopError, Node, RefusalError, UnknownCodingError
from .original import Original, picture_in
from .recording import Recording

_MAX_RUNS = 200  # More calls of the coder than this are a loop over positions.


class Run(NamedTuple):
    """One tensor that `decompress` reads."""

    number: int  # Among those that `compress` wrote, which is what a "decoded" node holds.
    bottleneck: str | None  # The module that reads it, if that is one.
    step: float  # A variable-rate bottleneck's.


@dataclass
class Trace:
    # The picture, then each run's indexes and symbols, or else each "likelihood" node.
    roots: list[Node]
    runs: list[Run] = field(default_factory=list)
    shortest: int = 0  # The height of the smallest map that is coded.


@contextmanager
def _recording(net: Any, image: Tensor) -> Iterator[Recording]:
    recording = Recording(net)
    recording.bind(image, Node("picture", (), tuple(image.shape)))
    with torch.inference_mode(), recording:
        yield recording
    if recording.branch:
        raise RefusalError(
            f"{recording.branch} branches on the picture's values, and a graph has only one way; "
            "choose with torch.where"
        )


class _Tagged(int):
    """The first item of a list that a tensor gave."""

    node: Node
    count: int


class _Tagging(TorchFunctionMode):
    def __init__(self, recording: Recording) -> None:
        super().__init__()
        self._recording = recording

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if func is Tensor.tolist and isinstance(result, list) and result and type(result[0]) is int:
            first = result[0] = _Tagged(result[0])
            first.node, first.count = self._recording.node_of(args[0]), len(result)
        return result


def _pieces(values: Any) -> Iterator[tuple[Node, list[int]]]:
    at = 0
    while at < len(values):
        first = values[at]
        if not isinstance(first, _Tagged):
            raise UnknownCodingError("its entropy coder is given numbers that no tensor holds")
        yield first.node, values[at : at + first.count]
        at += first.count


class _Coder:
    """Listens to the real coder, and pairs what is read with what was written."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.written: list[tuple[Node, list[int], list[int]]] = []
        self.read: list[tuple[Run, Node]] = []
        self.reader: tuple[str | None, float] = None, 1.0

    def writing(self, real: Callable[..., Any]) -> Callable[..., Any]:
        def write(coder: Any, symbols: Any, indexes: Any, *tables: Any) -> Any:
            at = 0
            for node, values in _pieces(symbols):
                self.written.append((node, values, indexes[at : at + len(values)]))
                at += len(values)
            if len(self.written) > _MAX_RUNS:
                raise UnknownCodingError("its compress loops over positions")
            return real(coder, symbols, indexes, *tables)

        return write

    def reading(self, real: Callable[..., Any], place: int) -> Callable[..., Any]:
        def read(coder: Any, *args: Any) -> Any:
            values = real(coder, *args)
            (node, indexes), *more = _pieces(args[place])
            taken = {run.number for run, _ in self.read}
            alike = [n for n, entry in enumerate(self.written) if entry[1:] == (values, indexes)]
            if more or not alike:
                raise UnknownCodingError("its decompress does not read what its compress wrote")
            number = min(alike, key=lambda n: (n in taken, n))
            self.read.append((Run(number, *self.reader), node))
            decoded = Node("decoded", (number,), (len(values),), source=self._recording.source())
            self._recording.expected.append((values, decoded))
            return values

        return read

    def patches(self) -> Iterator[Any]:
        yield writing_through(self.writing)
        for module in coder_modules():
            for method, place in (("decode_with_indexes", 1), ("decode_stream", 0)):
                read = self.reading(getattr(module.RansDecoder, method), place)
                yield mock.patch.object(module.RansDecoder, method, read)

    def listen_to(self, name: str, module: Any) -> None:
        real: Any

        def decompress(*args: Any, **kwargs: Any) -> Any:
            step = inspect.signature(real).bind(*args, **kwargs).arguments.get("qs")
            self.reader = name, 1.0 if step is None else float(step)
            result = real(*args, **kwargs)
            self.reader = None, 1.0
            return result

        def build_indexes(scales: Tensor) -> Tensor:
            if scales.shape[2:].numel() == 1:
                raise UnknownCodingError("its compress loops over positions")
            with self._recording.paused():
                indexes = real(scales)
            node = self._recording.node_of(scales)
            self._recording.bind(indexes, _mark("scales", (node, name), scales, self._recording))
            return indexes

        spy = decompress if is_bottleneck(module) else build_indexes
        if real := getattr(module, spy.__name__, None):
            setattr(module, spy.__name__, spy)


def _mark(op: str, args: tuple[Any, ...], like: Tensor, recording: Recording) -> Node:
    return Node(op, args, tuple(like.shape), source=recording.source())


def of_coder(original: Original, image: Tensor, level: int) -> Trace:
    net, image = original.fresh(), image.clone()
    with _recording(net, image) as recording, _Tagging(recording), ExitStack() as patches:
        coder = _Coder(recording)
        for patch in coder.patches():
            patches.enter_context(patch)
        for name, module in entropy_models(net).items():
            coder.listen_to(name, module)
        coded = original.compress(net, image, level)
        coder.read.clear()
        recording.expected.clear()
        trace = Trace(
            [recording.node_of(picture_in(original.decompress(net, coded, level), image))]
        )
    if not coder.read or recording.expected:
        raise UnknownCodingError("it does not use CompressAI's rANS coder in a known way")
    for run, indexes in coder.read:
        trace.runs.append(run)
        trace.roots += indexes, coder.written[run.number][0]
    trace.shortest = min(_height(indexes) for _, indexes in coder.read)
    return trace


def _height(node: Node) -> Any:
    while len(node.shape) != 4 or node.shape[0] != 1:
        if node.op not in ("reshape", "cast", "slice"):
            raise UnknownCodingError(f"{node.source} codes a tensor that is not (B, C, H, W)")
        node = node.args[0]
    return node.shape[2]


def _price(recording: Recording, name: str, module: Any, marks: list[Node]) -> None:
    """A "likelihood" node has the module's name, and the values, scales, means and weights."""

    def mark(mass: Tensor, *tensors: Tensor | None) -> Tensor:
        nodes = (None if x is None else recording.node_of(x) for x in tensors)
        if len(marks) == _MAX_RUNS:
            raise LoopError(
                f"{recording.source()} is called for one position at a time; write the forward "
                "with a masked convolution, which is then decoded by wavefront"
            )
        marks.append(_mark("likelihood", (name, *nodes), mass, recording))
        recording.bind(mass, marks[-1])
        return mass

    def forward(x: Tensor, *args: Any, **kwargs: Any) -> Any:
        if x.dim() != 4 or kwargs.get("qs") is not None:
            return real(x, *args, **kwargs)
        with recording.paused():
            mass = real(x, *args, **kwargs)[1]
        medians = module.quantiles[:, :, 1:2]
        x_hat = (x - medians).round() + medians
        return x_hat, mark(mass, x_hat, None, medians, None)

    def _likelihood(*args: Any, **kwargs: Any) -> Tensor:
        given = inspect.signature(real).bind(*args, **kwargs).arguments
        with recording.paused():
            mass = real(*args, **kwargs)
        names = roles(real)
        values, *parameters = (
            given.get(names.get(role, "")) for role in ("values", "scale", "mean", "weight")
        )
        return mark(mass, values, *(by_channel(x, mass) for x in parameters))

    def by_channel(x: Tensor | None, mass: Tensor) -> Tensor | None:
        """A mixture's components may have an axis of their own, before the channels or last."""
        if x is None or (x.dim(), mass.dim()) != (5, 4):
            return x
        with recording.paused():
            last = x.shape[2:] != mass.shape[1:]
        return (x.permute(0, 4, 1, 2, 3) if last else x).flatten(0, 2).unsqueeze(0)

    method = "forward" if is_bottleneck(module) else pricing_method(module)
    real = getattr(module, method)
    setattr(module, method, forward if is_bottleneck(module) else _likelihood)


def _weighted(mark: Node, nodes: list[Node]) -> Node:
    """A mixture may also be spelled as a sum of weighted likelihoods."""
    if mark.args[2] is None or mark.args[4] is not None:
        return mark
    masses = {mark}
    for node in nodes:
        if node.op in ("maximum", "clamp", "clamp_min") and node.args[0] in masses:
            masses.add(node)
        elif node.op == "mul" and len(node.inputs) == 2 and masses.intersection(node.inputs):
            weight = node.inputs[node.inputs[0] in masses]
            return Node("likelihood", (*mark.args[:4], weight), mark.shape, source=mark.source)
    return mark


def of_forward(original: Original, image: Tensor, level: int, **switches: bool) -> Trace:
    net, image = original.fresh(), image.clone()
    marks: list[Node] = []
    with _recording(net, image) as recording:
        for name, module in entropy_models(net).items():
            _price(recording, name, module, marks)
        picture = recording.node_of(
            picture_in(original.forward(net, image, level, **switches), image)
        )
    heights = [_height(mark) for mark in marks if len(mark.shape) == 4]
    if not heights:
        raise RefusalError("its forward gives no entropy model a tensor of shape (B, C, H, W)")
    return Trace([picture, *(_weighted(m, recording.nodes) for m in marks)], shortest=min(heights))
