"""A row program as Python objects. docs/format.md gives its bytes, and what each operator does."""

import io
from dataclasses import dataclass, field

import numpy as np

from .. import _kernels

Size = tuple[int, int]  # A map's rows and columns.
ATTENTION_SIDE, MAX_SIDE = 8, 1 << 14
DTYPES = "float32", "int32", "uint8"  # By the number in an input's settings.
PIXELS = DTYPES.index("uint8")

_NUMBERS = {
    "Input": 2, "Output": 1, "Pixels": 1, "Window": 10, "Concat": 1, "Shuffle": 1, "Conv": 2,
    "Depthwise": 2, "Narrow": 1, "NarrowConv": 2, "Attention": 2, "ByteConv": 1,
}  # fmt: skip
_FLOATS = {"Conv": 2, "NarrowConv": 2, "Clip": 2, "Leaky": 1, "Normalise": 1}
_FLOATS |= {"Gate": 3, "ByteConv": 2}
BYTE = -128.0, 127.0


@dataclass(eq=False)
class Node:
    op: str  # Its name in kernels/rows/operators.
    channels: int
    inputs: list["Node"] = field(repr=False)
    origin: int  # The program's node that has as many rows and columns.
    numbers: tuple[int, ...] = ()
    floats: tuple[float, ...] = ()
    arrays: tuple[np.ndarray, ...] = field(default=(), repr=False)  # Weights, and then biases.


def parse(file: bytes) -> list[Node]:
    """Of a file that `_kernels.Program` has accepted. Each node follows its inputs."""
    stream, names = io.BytesIO(file), _kernels.operators()

    def take(dtype: str, *shape: int) -> np.ndarray:
        return np.frombuffer(stream.read(4 * int(np.prod(shape))), dtype).reshape(shape)

    nodes: list[Node] = []
    for index in range(take("<i4", 2)[1]):
        number, channels, count = take("<i4", 3).tolist()
        node = Node(names[number], channels, [nodes[i] for i in take("<i4", count)], index)
        node.numbers = tuple(take("<i4", _NUMBERS.get(node.op, 0)).tolist())
        node.floats = tuple(take("<f4", _FLOATS.get(node.op, 0)).tolist())
        if node.op == "Narrow":  # The channels that it stands for, and not those that it takes up.
            node.channels = node.inputs[0].channels
        if node.op == "Pick":
            node.arrays = (take("<i4", channels),)
        else:
            node.arrays = tuple(take("<f4", *shape) for shape in _array_shapes(node))
        nodes.append(node)
    return nodes


def _array_shapes(node: Node) -> list[tuple[int, ...]]:
    each = (node.channels,)
    match node.op:
        case "Constant":
            return [each]
        case "Conv" | "NarrowConv":
            return [(node.channels, node.inputs[0].channels, *node.numbers), each]
        case "ByteConv":
            return [(node.channels, node.inputs[0].channels, 1, 1), each]
        case "Depthwise":
            return [(node.channels, *node.numbers), each]
        case "Normalise":
            return [each, each]
        case "Attention":
            return [(node.numbers[0], 2 * ATTENTION_SIDE - 1, 2 * ATTENTION_SIDE - 1)]
    return []
