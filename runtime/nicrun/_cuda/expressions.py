"""The text of one kernel: its parameters, and a function for each map that it reads."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._format.program import PIXELS, Node
from .weights import Weights


class Codes(NamedTuple):
    """How a log(scale) becomes a byte for the coder."""

    name: str
    margin: str  # A tensor of one int32.
    constants: tuple[float, float, float, float]  # Low, places for each unit, lowest and highest.


@dataclass(frozen=True)
class Port:
    """An input or an output of a graph, with the names of the tensors that hold it."""

    name: str
    is_point: bool = False  # It is 1x1 whatever the picture's size.
    narrow: tuple[str, str] | None = None  # Symbols that come as bytes, and their whole copy.
    codes: Codes | None = None


class Argument(NamedTuple):
    """One of: a "tensor" by its name, the "scratch" map of a node, "weights" at an offset, or the
    "height" or "width" of a node of the program."""

    kind: str
    which: str | int | Node


@dataclass(frozen=True)
class Maps:
    """What all of a graph's kernels know."""

    order: dict[Node, int]
    inputs: list[Port]
    points: set[Node]
    homes: dict[Node, Argument]  # Of those that are stored.
    weights: Weights


_CALLS = {
    "Abs": "fabsf", "Log": "logf", "Exp": "expf", "Round": "rintf", "Root": "sqrtf",
    "Cos": "cosf", "Sin": "sinf", "Clip": "clip", "Leaky": "leaky", "Sigmoid": "sigmoid",
    "Gelu": "gelu",
}  # fmt: skip
_SIGNS = {"Add": "+", "Multiply": "*", "Divide": "/"}
PLACE = "int c, int y, int x"


def literal(value: float) -> str:
    if math.isfinite(value):
        return f"{float(value):.9e}f"
    return f"__uint_as_float({int(np.float32(value).view(np.uint32)):#x}u)"


class Body:
    """Its names are numbered as they are met, so that like kernels have the same text."""

    def __init__(self, maps: Maps) -> None:
        self._maps = maps
        self.lines: list[str] = []
        self.parameters: dict[Argument, tuple[str, str]] = {}  # Each one's type and name.
        self._functions: dict[Node, str] = {}

    def pointer(self, argument: Argument, kind: str) -> str:
        new = f"{kind}* __restrict__", f"p{len(self.parameters)}"
        return self.parameters.setdefault(argument, new)[1]

    def tensor(self, name: str, kind: str) -> str:
        return self.pointer(Argument("tensor", name), kind)

    def array(self, values: np.ndarray, kind: str = "float") -> str:
        return self.pointer(Argument("weights", self._maps.weights.add(values)), f"const {kind}")

    def side(self, node: Node, which: str) -> str:
        if node in self._maps.points:
            return "1"
        new = "int", f"{which[0]}{len(self.parameters)}"
        return self.parameters.setdefault(Argument(which, node.origin), new)[1]

    def size(self, node: Node) -> str:
        return f"{self.side(node, 'height')}, {self.side(node, 'width')}"

    def index(self, node: Node) -> str:
        return f"(c * {self.side(node, 'height')} + y) * {self.side(node, 'width')} + x"

    def function(self, node: Node) -> str:
        """The name of a function that gives a map's values. A stored one is loaded."""
        needed, waiting = set(), [node]
        while waiting:
            if (each := waiting.pop()) not in needed and each not in self._functions:
                needed.add(each)
                waiting += [] if each in self._maps.homes else each.inputs
        for each in sorted(needed, key=self._maps.order.__getitem__):
            if home := self._maps.homes.get(each):
                value = f"{self.pointer(home, 'const float')}[{self.index(each)}]"
            else:
                value = self.computed(each)
            name = self._functions[each] = f"v{len(self._functions)}"
            if each in self._maps.points and each.channels == 1:
                self.lines.append(
                    f"const float {name}s = [&]({PLACE}) {{ return {value}; }}(0, 0, 0);"
                )
                value = f"{name}s"
            self.lines.append(
                f"const auto {name} = [&]({PLACE}) NIC_INLINED {{ return {value}; }};"
            )
        return self._functions[node]

    def at(self, node: Node, c: str = "c", y: str = "y", x: str = "x") -> str:
        """A single channel, or a single place, stands for all."""
        place = "0, 0" if node in self._maps.points else f"{y}, {x}"
        return f"{self.function(node)}({'0' if node.channels == 1 else c}, {place})"

    def computed(self, node: Node) -> str:
        """An expression for a node's value at (c, y, x), from its inputs."""
        if node.op in _SIGNS:
            return f" {_SIGNS[node.op]} ".join(map(self.at, node.inputs))
        if node.op == "Clip" and node.floats == (-math.inf, math.inf):
            return self.at(node.inputs[0])
        if node.op in _CALLS:
            arguments = self.at(node.inputs[0]), *map(literal, node.floats)
            return f"{_CALLS[node.op]}({', '.join(arguments)})"
        match node.op, node.inputs:
            case "Input", _:
                return self._input(node)
            case "Constant", _:
                (values,) = node.arrays
                return literal(values[0]) if len(values) == 1 else f"{self.array(values)}[c]"
            case "Window", [source]:
                return self._window(node, source)
            case "Concat", _:
                return self._concat(node)
            case "Gate", [values, control]:
                low, high, slope = map(literal, node.floats)
                size = self.at(control, f"lesser(c, {control.channels - 1})")
                shut = f"only_if(c < {control.channels}, {size})"
                return f"gate(clip({self.at(values)}, {low}, {high}), {shut}, {slope})"
            case "Pick", [source]:
                return self.at(source, f"{self.array(node.arrays[0], 'int')}[c]")
            case "Shuffle", [source]:
                (n,) = node.numbers
                return self.at(
                    source, f"(c * {n} + y % {n}) * {n} + x % {n}", f"y / {n}", f"x / {n}"
                )
            case "Unshuffle", [source]:
                return self.at(source, "c / 4", "2 * y + c / 2 % 2", "2 * x + c % 2")
            case "Depthwise", [source]:
                (rows, columns), (weights, bias) = node.numbers, map(self.array, node.arrays)
                given = f"{self.function(source)}, {weights}, {bias}[c], c, y, x"
                return f"depthwise<{rows}, {columns}>({given})"
        raise NotImplementedError(node.op)

    def _input(self, node: Node) -> str:
        place, kind = node.numbers
        port, index = self._maps.inputs[place], self.index(node)
        if port.narrow:
            small, whole = port.narrow
            both = self.tensor(small, "const unsigned char"), self.tensor(whole, "const int")
            return f"symbol({', '.join(both)}, {index})"
        if kind == PIXELS:
            at = f"3 * (y * {self.side(node, 'width')} + x) + c"
            return f"static_cast<float>({self.tensor(port.name, 'const unsigned char')}[{at}])"
        if kind:
            return f"static_cast<float>({self.tensor(port.name, 'const int')}[{index}])"
        return f"{self.tensor(port.name, 'const float')}[{index}]"

    def _window(self, node: Node, source: Node) -> str:
        channel, repeats_edge = node.numbers[:2]
        places, tests = [], []
        axes = ("y", "height", node.numbers[2:6]), ("x", "width", node.numbers[6:])
        for name, side, (first, extra, step, _) in axes:
            place = name + f" * {step}" * (step != 1) + f" + {first}" * (first != 0)
            if first < 0 or first + extra > 0:
                size = self.side(source, side)
                tests.append(f"inside({place}, {size})")
                place = f"nearest({place}, {size})"
            places.append(place)
        value = self.at(source, f"c + {channel}", *places)
        return f"only_if({' && '.join(tests)}, {value})" if tests and not repeats_edge else value

    def _concat(self, node: Node) -> str:
        (interleaves,), count, first, cases = node.numbers, len(node.inputs), 0, []
        for number, part in enumerate(node.inputs):
            test = f"c % {count} == {number}" if interleaves else f"c < {first + part.channels}"
            value = self.at(part, f"c / {count}" if interleaves else f"c - {first}")
            cases.append(value if number == count - 1 else f"{test} ? {value}")
            first += part.channels
        return " : ".join(cases)
