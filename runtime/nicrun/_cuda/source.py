"""A row program as the text of CUDA kernels, and the list of their launches.

Sizes and addresses are arguments, so one compilation serves every picture.
"""

import enum
import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._format.program import ATTENTION_SIDE, Node, Size
from . import fusion, weights
from .expressions import PLACE, Argument, Body, Maps, Port, literal

_HEADERS = "values", "convolution", "tensor_cores", "depthwise", "normalise", "attention"
_THREADS, _LANES, _WARPS = 256, 32, 8
_MOST_CHANNELS = 128  # That one block of a convolution computes.
_MOST_JOBS = 8  # Outputs that one kernel writes.
Grid = Callable[[Sequence[Size]], tuple[int, int, int]]  # From the size of each node.


class Form(enum.Enum):
    """Which kernels are used. Each gives way to the next on a GPU where it fails the probe."""

    TUNED = "tuned kernels"
    FP32 = "tuned kernels without tensor cores"
    SIMPLE = "simple kernels"


@dataclass(frozen=True)
class Kernel:
    name: str
    label: str  # What it does, for a table of times.
    arguments: list[Argument]
    threads: int
    grid: Grid


@functools.cache
def _headers() -> str:
    folder = Path(__file__).with_name("kernels")
    return "".join((folder / f"{name}.cuh").read_text("ascii") for name in _HEADERS)


@functools.cache
def fingerprint() -> str:
    """Of this generator, so that what was learned of a GPU with other kernels is not trusted."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join([_headers().encode(), *map(Path.read_bytes, files)])).hexdigest()


def _parts(count: int, each: int) -> int:
    return -(-count // each)


def _by_positions(node: Node, each: int, blocks: int = 1, times: int = 1) -> Grid:
    return lambda sizes: (_parts(times * math.prod(sizes[node.origin]), each), blocks, 1)


class Source:
    def __init__(
        self, nodes: list[Node], inputs: list[Port], outputs: list[Port], form: Form
    ) -> None:
        self._form, self._outputs = form, outputs
        self.nodes = nodes = fusion.simplified(nodes)
        self.points = fusion.points(nodes, [port.is_point for port in inputs])
        scalars = {node for node in self.points if node.channels == 1}
        stored = fusion.stored(nodes, scalars, self._reads)
        homes = {node: Argument("scratch", node) for node in stored}
        jobs = []
        for node in nodes:  # A map that is stored anyway is stored straight in its output.
            if node.op in fusion.OUTPUTS:
                port, home = outputs[node.numbers[0]], homes.get(node.inputs[0])
                if home and home.kind == "scratch" and node.op == "Output" and not port.codes:
                    homes[node.inputs[0]] = Argument("tensor", port.name)
                else:
                    jobs.append(node)
        order = {node: place for place, node in enumerate(nodes)}
        self._maps = Maps(order, inputs, self.points, homes, weights.Weights())
        self._texts: dict[str, str] = {}
        self.kernels: list[Kernel] = []
        for node in nodes:
            if node in stored:
                self._store(node)
        for first in range(0, len(jobs), _MOST_JOBS):
            self._finish(jobs[first : first + _MOST_JOBS])
        self.weights = self._maps.weights.content
        self.text = _headers() + "".join(
            text.replace("NAME", name, 1) for text, name in self._texts.items()
        )

    def _is_half(self, node: Node) -> bool:
        """With fewer terms, most of a tensor core's product would be padding."""
        may_be = node.op in ("NarrowConv", "ByteConv")  # FP16 holds a byte's products exactly.
        return self._form is Form.TUNED and may_be and node.arrays[0][0].size >= 16

    def _reads(self, node: Node) -> int:
        simple = self._form is Form.SIMPLE
        if node.op in fusion.CONVOLUTIONS:
            blocks = node.channels if simple else _parts(node.channels, _MOST_CHANNELS)
            return blocks * math.prod(node.numbers)
        if node.op == "Depthwise":
            is_tiled = fusion.needs_own_kernel(node) and not simple
            return 2 if is_tiled else math.prod(node.numbers)
        return {"Normalise": 3, "Attention": ATTENTION_SIDE**2 if simple else 1}.get(node.op, 1)

    def _add(self, body: Body, label: str, grid: Grid, threads: int = _THREADS) -> None:
        parameters = ", ".join(map(" ".join, body.parameters.values()))
        # Told of no number of blocks, the compiler spills registers to fit a third on a core.
        head = f'extern "C" __global__ void __launch_bounds__({threads}, 2) NAME({parameters})'
        text = f"\n{head} {{\n" + "".join(f"  {line}\n" for line in body.lines) + "}\n"
        name = self._texts.setdefault(text, f"{label.split()[0]}_{len(self._texts)}")
        self.kernels.append(Kernel(name, label, list(body.parameters), threads, grid))

    def _store(self, node: Node) -> None:
        body = Body(self._maps)
        target = f"{body.pointer(self._maps.homes[node], 'float')}[{body.index(node)}]"
        if not fusion.needs_own_kernel(node):
            action = f"[&]({PLACE}) NIC_INLINED {{ {target} = {body.computed(node)}; }}"
            body.lines.append(f"each({node.channels}, {body.size(node)}, {action});")
            grid = _by_positions(node, _THREADS, times=node.channels)
            return self._add(body, f"map of {node.channels}", grid)
        given = f"{body.function(node.inputs[0])}, out"
        body.lines.append(
            f"const auto out = [&]({PLACE}, float value) NIC_INLINED "
            f"{{ {target} = {_finished(body, node)}; }};"
        )
        calls = {"Depthwise": self._depthwise, "Normalise": self._normalise}
        calls |= {"Attention": self._attention, "Mean": self._mean}
        calls.get(node.op, self._convolution)(body, node, given)

    @property
    def _kind(self) -> str:
        return "simple" if self._form is Form.SIMPLE else "tiled"

    def _convolution(self, body: Body, node: Node, given: str) -> None:
        own, blocks = node.arrays[0], _parts(node.channels, _MOST_CHANNELS)
        shape, kind = "Conv<{}, {}, {}, {}>".format(*own.shape), self._kind
        if self._is_half(node):
            kind, warps = "half", _parts(node.channels, 16 * blocks)
            fragments, scales = weights.for_tensor_cores(own, 16 * warps * blocks)
            arrays = [body.array(fragments, "Fragment"), body.array(scales), body.array(own)]
            shape, grid = f"{shape}, {warps}", _by_positions(node, 2 * _LANES, blocks)
        elif kind == "tiled":
            fours = _parts(node.channels, 4 * _WARPS * blocks)
            arrays = [body.array(weights.for_tiles(own, blocks, 4 * _WARPS * fours), "Four")]
            shape, grid = f"{shape}, {fours}", _by_positions(node, _LANES, blocks)
        else:
            arrays, grid = [body.array(own)], _by_positions(node, _THREADS, times=node.channels)
        body.lines.append(f"{kind}_conv<{shape}>({given}, {body.size(node)}, {', '.join(arrays)});")
        self._add(body, "{0}_conv {3}x{4}, {2} to {1}".format(kind, *own.shape), grid)

    def _depthwise(self, body: Body, node: Node, given: str) -> None:
        (rows, columns), name = node.numbers, f"{self._kind}_depthwise"
        rest = f"{node.channels}, {body.size(node)}, {', '.join(map(body.array, node.arrays))}"
        body.lines.append(f"{name}<{rows}, {columns}>({given}, {rest});")

        def tiles(sizes: Sequence[Size]) -> tuple[int, int, int]:
            height, width = sizes[node.origin]
            return _parts(width, _LANES), _parts(height, _WARPS), node.channels

        grid = tiles if self._kind == "tiled" else _by_positions(node, _THREADS, 1, node.channels)
        self._add(body, f"{name} {rows}x{columns} of {node.channels}", grid)

    def _normalise(self, body: Body, node: Node, given: str) -> None:
        name, epsilon = f"{self._kind}_normalise", literal(node.floats[0])
        body.lines.append(f"{name}<{node.channels}>({given}, {body.size(node)}, {epsilon});")
        grid = _by_positions(node, _LANES if self._kind == "tiled" else _THREADS)
        self._add(body, f"{name} of {node.channels}", grid)

    def _mean(self, body: Body, node: Node, given: str) -> None:
        body.lines.append(f"mean({given}, {node.channels}, {body.size(node.inputs[0])});")
        self._add(body, f"mean of {node.channels}", _by_positions(node, _THREADS, 1, node.channels))

    def _attention(self, body: Body, node: Node, given: str) -> None:
        (heads, shifted), name = node.numbers, f"{self._kind}_attention"
        settings = f"{node.channels}, {heads}, {shifted * ATTENTION_SIDE // 2}"
        rest = f"{body.size(node)}, {body.array(node.arrays[0])}"
        body.lines.append(f"{name}<{settings}>({given}, {rest});")

        def windows(sizes: Sequence[Size]) -> tuple[int, int, int]:
            height, width = (side // ATTENTION_SIDE + shifted for side in sizes[node.origin])
            return width, height, heads

        self._add(body, f"{name} of {node.channels}", windows, ATTENTION_SIDE**2)

    def _finish(self, jobs: list[Node]) -> None:
        """One kernel, in which each row of blocks writes one output."""
        body, depths = Body(self._maps), [1 if n.op == "Pixels" else n.channels for n in jobs]
        for row, (node, depth) in enumerate(zip(jobs, depths, strict=True)):
            action = f"[&]({PLACE}) NIC_INLINED {{ {self._writing(body, node)} }}"
            body.lines.append(
                f"if (blockIdx.y == {row}) each({depth}, {body.size(node)}, {action});"
            )

        def grid(sizes: Sequence[Size]) -> tuple[int, int, int]:
            counts = (d * math.prod(sizes[n.origin]) for n, d in zip(jobs, depths, strict=True))
            return _parts(max(counts), _THREADS), len(jobs), 1

        self._add(body, "outputs", grid)

    def _writing(self, body: Body, node: Node) -> str:
        port, index = self._outputs[node.numbers[0]], body.index(node)
        if node.op == "Pixels":
            pixels = body.tensor(port.name, "unsigned char")
            level = f"level({body.at(node.inputs[0], 'i')})"
            return (
                f"NIC_UNROLLED for (int i = 0; i < 3; ++i) {pixels}[3 * ({index}) + i] = {level};"
            )
        text = f"{body.tensor(port.name, 'float')}[{index}] = {body.at(node.inputs[0])}"
        if codes := port.codes:
            margin = f"*{body.tensor(codes.margin, 'const int')}"
            given = ", ".join([text, *map(literal, codes.constants), margin])
            text = f"{body.tensor(codes.name, 'unsigned char')}[{index}] = code({given})"
        return f"{text};"


def _finished(body: Body, node: Node) -> str:
    """What is stored, from the `value` that a node's kernel gives."""
    if node.op == "Normalise":
        return "fmaf(value, {}[c], {}[c])".format(*map(body.array, node.arrays))
    if node.op not in fusion.CONVOLUTIONS:
        return "value"
    text = f"value + {body.array(node.arrays[1])}[c]"
    if node.floats != (-math.inf, math.inf):
        text = f"clip({text}, {', '.join(map(literal, node.floats))})"
    return " + ".join([text, *map(body.at, node.inputs[1:])])
