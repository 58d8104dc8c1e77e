"""A row program as an ONNX graph, for TensorRT, for ONNX Runtime and for a bundle's folder."""

import math

import numpy as np

from .. import _kernels
from .._errors import NicError
from . import program
from .manifest import Manifest
from .onnx_edits import Edits
from .program import ATTENTION_SIDE, Node

_END = 2**31 - 1
_ALIKE = {name: name for name in ("Add", "Abs", "Log", "Exp", "Round", "Sigmoid", "Gelu")}
_ALIKE |= {"Multiply": "Mul", "Divide": "Div", "Root": "Sqrt", "Cos": "Cos", "Sin": "Sin"}
_ALIKE |= {"Narrow": "Identity", "Mean": "GlobalAveragePool"}
_TO_LAST, _TO_FIRST = [0, 2, 3, 1], [0, 3, 1, 2]  # Of the channels.


def as_onnx(file: bytes, manifest: Manifest, name: str, half: bool) -> bytes:
    """With `half`, the convolutions that a CPU does in int16 are FP16. All else is FP32."""
    _kernels.Program(file)
    graph, edits = manifest.graphs[name], Edits("node")
    for tensor in dict.fromkeys(graph.inputs):
        edits.input(tensor, manifest.tensors[tensor])
    writer, values = _Writer(edits, graph.inputs, graph.outputs, half), dict[Node, str]()
    try:
        for node in program.parse(file):
            values[node] = writer.add(node, [values[source] for source in node.inputs])
    except IndexError:
        raise NicError(f"{name} has an input or an output too many", "BAD_MODEL") from None
    for tensor in graph.outputs:
        edits.output(tensor, manifest.tensors[tensor])
    return edits.alone(name)


class _Writer:
    def __init__(self, edits: Edits, inputs: list[str], outputs: list[str], half: bool) -> None:
        self._node, self._inputs, self._outputs, self._half = edits.node, inputs, outputs, half

    def add(self, node: Node, given: list[str]) -> str:
        make, x = self._node, given[0] if given else ""
        match node.op:
            case "Input":
                x, kind = self._inputs[node.numbers[0]], node.numbers[1]
                x = make("Cast", x, to="float32") if kind else x
                return make("Transpose", x, perm=_TO_FIRST) if kind == program.PIXELS else x
            case "Output":
                return make("Identity", x, name=self._outputs[node.numbers[0]])
            case "Pixels":
                x = make("Transpose", self._clip(make("Round", x), (0, 255)), perm=_TO_LAST)
                return make("Cast", x, to="uint8", name=self._outputs[node.numbers[0]])
            case "Constant":
                return make("Identity", node.arrays[0].reshape(1, -1, 1, 1))
            case "Window":
                return self._window(node, x)
            case "Concat":
                return self._concat(given, node.channels, bool(node.numbers[0]))
            case "Pick":
                return make("Gather", x, node.arrays[0].tolist(), axis=1)
            case "Shuffle":
                return make("DepthToSpace", x, blocksize=node.numbers[0], mode="CRD")
            case "Unshuffle":
                starts = [0, 0], [0, 1], [1, 0], [1, 1]
                ends = ([_END if start else -1 for start in corner] for corner in starts)
                corners = zip(starts, ends, strict=True)
                parts = [make("Slice", x, *corner, [2, 3], [2, 2]) for corner in corners]
                return self._concat(parts, node.channels, True)
            case "Conv" | "NarrowConv":
                x = self._convolution(node, x)
                return make("Add", x, given[1]) if given[1:] else x
            case "ByteConv":
                x = make("Conv", make("Round", self._clip(x, program.BYTE)), *node.arrays)
                x = self._clip(make("Add", x, given[1]) if given[1:] else x, node.floats)
                return make("Round", x) if node.numbers[0] else x
            case "Gate":
                return self._gate(node, *given)
            case "Depthwise":
                return make("Conv", x, node.arrays[0][:, None], node.arrays[1], group=node.channels)
            case "Clip":
                return self._clip(x, node.floats)
            case "Leaky":
                return make("LeakyRelu", x, alpha=node.floats[0])
            case "Normalise":
                x = make("Transpose", x, perm=_TO_LAST)
                x = make("LayerNormalization", x, *node.arrays, epsilon=node.floats[0])
                return make("Transpose", x, perm=_TO_FIRST)
            case "Attention":
                return self._attention(node, x)
        return make(_ALIKE[node.op], *given)

    def _clip(self, x: str, bounds: tuple[float, ...], dtype: type = np.float32) -> str:
        ends = ("" if math.isinf(bound) else dtype(bound) for bound in bounds)
        return x if bounds == (-math.inf, math.inf) else self._node("Clip", x, *ends)

    def _convolution(self, node: Node, x: str) -> str:
        if not self._half or node.op != "NarrowConv":
            return self._clip(self._node("Conv", x, *node.arrays), node.floats)
        halves = (array.astype(np.float16) for array in node.arrays)
        x = self._node("Conv", self._node("Cast", x, to="float16"), *halves)
        return self._node("Cast", self._clip(x, node.floats, np.float16), to="float32")

    def _gate(self, node: Node, values: str, control: str) -> str:
        make, (*bounds, slope) = self._node, node.floats
        opening = make("Sub", np.float32(1), make("Mul", make("Abs", control), np.float32(slope)))
        plain = [0] * 5 + [node.channels - node.inputs[1].channels, 0, 0]
        opening = make("Pad", make("Relu", opening), plain, np.float32(1))
        return make("Mul", self._clip(values, tuple(bounds)), opening)

    def _concat(self, parts: list[str], channels: int, interleaved: bool) -> str:
        x = self._node("Concat", *parts, axis=1)
        order = (
            np.arange(channels).reshape(len(parts), -1).T.ravel().tolist() if interleaved else []
        )
        return self._node("Gather", x, order, axis=1) if order else x

    def _channels(self, x: str, first: int, count: int) -> str:
        return self._node("Slice", x, [first], [first + count], [1])

    def _window(self, node: Node, x: str) -> str:
        channel, repeats_edge = node.numbers[:2]
        if node.channels != node.inputs[0].channels:
            x = self._channels(x, channel, node.channels)
        firsts, extras, steps, mosts = map(
            list, zip(node.numbers[2:6], node.numbers[6:], strict=True)
        )
        beyond = [first + extra for first, extra in zip(firsts, extras, strict=True)]
        pads = [0, 0, *(max(-n, 0) for n in firsts), 0, 0, *(max(n, 0) for n in beyond)]
        if any(pads):
            x = self._node("Pad", x, pads, mode="edge" if repeats_edge else "constant")
        starts, ends = [max(n, 0) for n in firsts], [n if n < 0 else _END for n in beyond]
        if any(starts) or min(ends) < 0 or max(steps) > 1:
            x = self._node("Slice", x, starts, ends, [2, 3], steps)
        return self._node("Slice", x, [0, 0], mosts, [2, 3]) if min(mosts) < program.MAX_SIDE else x

    def _attention(self, node: Node, x: str) -> str:
        make, (heads, shifted), side = self._node, node.numbers, ATTENTION_SIDE
        size, rim = node.channels // heads, shifted * side // 2

        def by_windows(part: str, heads: int, size: int) -> tuple[str, str]:
            """(window, head, place, channel), and the shape that it had on the way."""
            part = make("SpaceToDepth", make("Pad", part, [0, 0, rim, rim] * 2), blocksize=side)
            split = make("Reshape", part, [side**2, heads, size, -1])
            return make("Transpose", split, perm=[3, 1, 0, 2]), make("Shape", part)

        (queries, shape), (keys, _), (values, _) = (
            by_windows(self._channels(x, third * node.channels, node.channels), heads, size)
            for third in range(3)
        )
        rows, columns = np.divmod(np.arange(side**2), side)
        biases = node.arrays[0][
            :, rows[:, None] - rows + side - 1, columns[:, None] - columns + side - 1
        ]
        scores = make("MatMul", queries, make("Transpose", keys, perm=[0, 1, 3, 2]))
        scores = make("Add", make("Mul", scores, np.float32(size**-0.5)), biases)
        if shifted:  # A key outside the map gets no weight.
            inside, _ = by_windows(self._clip(self._channels(x, 0, 1), (1, 1)), 1, 1)
            outside = make("Sub", make("Transpose", inside, perm=[0, 1, 3, 2]), np.float32(1))
            scores = make("Add", scores, make("Mul", outside, np.float32(1e9)))
        x = make("Transpose", make("MatMul", make("Softmax", scores), values), perm=[2, 1, 3, 0])
        x = make("DepthToSpace", make("Reshape", x, shape), blocksize=side)
        return make("Slice", x, [rim] * 2, [-rim] * 2, [2, 3]) if rim else x
