"""One row program on a GPU: its code and weights, and its launches for some tensors."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._errors import NicError
from .._format import program
from .._format.program import Node, Size
from . import fusion
from .driver import Gpu, Resources
from .expressions import Argument, Port
from .source import Form, Kernel, Source


class Buffer(NamedTuple):
    """What a port holds in one call."""

    shape: tuple[int, ...]  # Channels, rows and columns.
    dtype: str


class Step(NamedTuple):
    label: str
    enqueue: Callable[[], object]
    memory: object  # The arguments, which the driver reads at each call.


class Graph:
    def __init__(self, file: bytes, inputs: list[Port], outputs: list[Port], form: Form) -> None:
        self._program = _kernels.Program(file)
        nodes = program.parse(file)
        given = {node.numbers[0] for node in nodes if node.op == "Input"}
        written = sorted(node.numbers[0] for node in nodes if node.op in fusion.OUTPUTS)
        if max(given, default=-1) >= len(inputs) or written != list(range(len(outputs))):
            raise NicError("its inputs or outputs are not the manifest's")
        self.source = Source(nodes, inputs, outputs, form)
        self._functions: dict[str, Any] = {}
        self._weights = 0

    def load(self, code: bytes, gpu: Gpu, resources: Resources, stream: Any) -> None:
        """While the GPU's context is current."""
        module = resources.make("cuModuleLoadData", "cuModuleUnload", code)
        for kernel in self.source.kernels:
            function = gpu.call("cuModuleGetFunction", module, kernel.name.encode())
            self._functions[kernel.name] = function
        weights = np.frombuffer(self.source.weights, np.uint8)
        self._weights = resources.device_memory(weights.size)
        if weights.size:
            gpu.call("cuMemcpyHtoDAsync", self._weights, weights.ctypes.data, weights.size, stream)
            gpu.call("cuStreamSynchronize", stream)

    def steps(
        self,
        gpu: Gpu,
        stream: Any,
        inputs: Sequence[Buffer],
        outputs: Sequence[Buffer],
        address: Callable[[str], int],
        scratch: Callable[[int, int], int],
    ) -> list[Step]:
        """`scratch(size, n)` is the nth buffer of so many bytes. Other graphs may share them."""
        sizes = self._sizes(inputs, outputs)
        places = {node: scratch(*slot) for node, slot in self._slots(sizes).items()}

        def value(argument: Argument) -> int:
            kind, which = argument
            if isinstance(which, Node):
                return places[which]
            if isinstance(which, str):
                return address(which)
            return self._weights + which if kind == "weights" else sizes[which][kind == "width"]

        def step(kernel: Kernel) -> Step:
            values = np.array([value(argument) for argument in kernel.arguments], "<u8")
            pointers = values.ctypes.data + 8 * np.arange(len(values), dtype="<u8")
            shape = *kernel.grid(sizes), kernel.threads, 1, 1
            call = self._functions[kernel.name], *shape, 0, stream, pointers.ctypes.data, 0
            return Step(
                kernel.label, partial(gpu.call, "cuLaunchKernel", *call), (values, pointers)
            )

        return list(map(step, self.source.kernels))

    def _sizes(self, inputs: Sequence[Buffer], outputs: Sequence[Buffer]) -> list[Size]:
        """The kernels check no index, so all that they take for granted is checked here."""
        kinds = [program.DTYPES.index(buffer.dtype) for buffer in inputs]
        sizes = self._program.sizes([buffer.shape for buffer in inputs], kinds)
        for node in self.source.nodes:
            size, points = sizes[node.origin], self.source.points
            fits = node.channels * math.prod(size) < 1 << 30 and (
                node not in points or size == (1, 1)
            )
            if node.op in ("Add", "Multiply", "Divide"):
                fits &= all(n in points or sizes[n.origin] == size for n in node.inputs)
            if node.op == "Input":
                fits &= inputs[node.numbers[0]].dtype == program.DTYPES[node.numbers[1]]
            if node.op in fusion.OUTPUTS:
                dtype = "uint8" if node.op == "Pixels" else "float32"
                fits &= outputs[node.numbers[0]] == ((node.channels, *size), dtype)
            if not fits:
                raise NicError("a map's size does not suit an operator, or its array")
        return sizes

    def _slots(self, sizes: Sequence[Size]) -> dict[Node, tuple[int, int]]:
        """A map takes the place of one of its size that has been read for the last time."""
        uses = [
            [which for _, which in kernel.arguments if isinstance(which, Node)]
            for kernel in self.source.kernels
        ]
        left = Counter(node for used in uses for node in used)
        slots: dict[Node, tuple[int, int]] = {}
        taken: set[tuple[int, int]] = set()
        for used in uses:
            for node in used:
                if node not in slots:
                    size = 4 * node.channels * math.prod(sizes[node.origin])
                    free = ((size, n) for n in range(len(taken) + 1) if (size, n) not in taken)
                    slots[node] = next(free)
                    taken.add(slots[node])
            left.subtract(used)
            taken -= {slots[node] for node in used if not left[node]}
        return slots
