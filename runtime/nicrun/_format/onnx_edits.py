"""Write an ONNX graph, or add nodes around a serialised one, without the onnx package.

It needs little of protobuf: a message is numbered fields, and a list is a field that repeats.
"""

import struct
from collections.abc import Iterator

import numpy as np

from .manifest import Tensor

OPSET = 20  # The first with Gelu as one operator. LayerNormalization has been one since 17.
_TYPES = {"float32": 1, "uint8": 2, "int32": 6, "int64": 7, "float16": 10}
_GRAPH = 7  # In a model.
_NODE, _WEIGHT, _INPUT, _OUTPUT = 1, 5, 11, 12  # In a graph.
Operand = str | np.ndarray | np.generic | list[int]
Setting = int | float | str | list[int]


def _number(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _number(value >> 7)


def _field(number: int, *parts: int | str | bytes) -> bytes:
    if isinstance(parts[0], int):
        return _number(number << 3) + _number(parts[0] % (1 << 64))
    content = b"".join(part.encode() if isinstance(part, str) else bytes(part) for part in parts)
    return _number(number << 3 | 2) + _number(len(content)) + content


def _fields(message: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each one's number, content and whole. Raises ValueError or IndexError for other bytes."""
    at = 0

    def number() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 70, 7):
            value, at = value | (message[at] & 0x7F) << shift, at + 1
            if message[at - 1] < 0x80:
                return value
        raise ValueError("a number is too long")

    while at < len(message):
        start, (field, kind) = at, divmod(number(), 8)
        if kind not in (0, 2):
            raise ValueError("a field is of an unknown kind")
        size = number() * (kind == 2)
        at += size
        yield field, message[at - size : at], message[start:at]


def _declaration(field: int, name: str, tensor: Tensor) -> bytes:
    sizes = (_field(1, _field(1 if isinstance(size, int) else 2, size)) for size in tensor.shape)
    kind = _field(1, _field(1, _TYPES[tensor.dtype]), _field(2, *sizes))
    return _field(field, _field(1, name), _field(2, kind))


def _attribute(name: str, value: Setting) -> bytes:
    value = _TYPES[str(value)] if name == "to" else value
    if isinstance(value, list):
        kind, content = 7, b"".join(_field(8, item) for item in value)
    elif isinstance(value, float):
        kind, content = 1, b"\x15" + struct.pack("<f", value)
    else:
        kind, content = (3, _field(4, value)) if isinstance(value, str) else (2, _field(3, value))
    return _field(5, _field(1, name), content, _field(20, kind))


class Edits:
    """Nodes come before the graph's own until `past_the_graph`, and then after them."""

    def __init__(self, prefix: str = "added") -> None:
        self._parts: list[bytes] = []
        self._prefix, self._own_at, self._made = prefix, 0, set[bytes]()

    def past_the_graph(self) -> None:
        self._own_at = len(self._parts)

    def input(self, name: str, tensor: Tensor) -> str:
        self._parts.append(_declaration(_INPUT, name, tensor))
        return name

    def output(self, name: str, tensor: Tensor) -> None:
        self._parts.append(_declaration(_OUTPUT, name, tensor))

    def node(self, kind: str, *inputs: Operand, name: str = "", **settings: Setting) -> str:
        """Returns its output's name. If that is an input's of the graph, it takes its place."""
        given = [x if isinstance(x, str) else self._constant(x) for x in inputs]
        name = name or f"{self._prefix}.{len(self._parts)}"
        fields = [*(_field(1, x) for x in given), _field(2, name), _field(3, name), _field(4, kind)]
        self._parts.append(_field(_NODE, *fields, *map(_attribute, settings, settings.values())))
        self._made.add(name.encode())
        return name

    def _constant(self, value: Operand) -> str:
        array = np.asarray(value, np.int64 if isinstance(value, list) else None)
        name, sizes = f"{self._prefix}.{len(self._parts)}", (_field(1, n) for n in array.shape)
        kind, raw = _field(2, _TYPES[array.dtype.name]), _field(9, array.tobytes())
        self._parts.append(_field(_WEIGHT, *sizes, kind, _field(8, name), raw))
        return name

    def apply(self, model: bytes) -> bytes:
        def is_replaced(declaration: bytes) -> bool:
            return any(n == 1 and name in self._made for n, name, _ in _fields(declaration))

        def edited(graph: bytes) -> bytes:
            own = (x for n, part, x in _fields(graph) if n != _INPUT or not is_replaced(part))
            return _field(
                _GRAPH, b"", *self._parts[: self._own_at], *own, *self._parts[self._own_at :]
            )

        return b"".join(edited(part) if n == _GRAPH else x for n, part, x in _fields(model))

    def alone(self, name: str) -> bytes:
        """As a model of their own."""
        return self.apply(
            _field(1, 9) + _field(_GRAPH, _field(2, name)) + _field(8, _field(2, OPSET))
        )
