"""Random row programs that have every operator, and a way to run one on a GPU or its twin."""

import math

import numpy as np

from nicrun import _kernels
from nicrun._cuda.compiler import Compiler
from nicrun._cuda.driver import Gpu, Resources
from nicrun._cuda.expressions import Port
from nicrun._cuda.graph import Buffer, Graph
from nicrun._format.program import DTYPES

ANY = 1 << 14  # A window's `most`, where it has none.
WHOLE = 0, 0, 1, ANY


def shape_of(x):
    """Pixels have their channels last."""
    return (3, *x.shape[:2]) if x.dtype == np.uint8 else x.shape


class Builder:
    """A node is its place in the program."""

    def __init__(self, seed=0):
        self.dice, self.parts, self.channels = np.random.default_rng(seed), [], []
        self.inputs, self.outputs = [], []

    def number(self, low, high):
        return int(self.dice.integers(low, high + 1))

    def normal(self, *shape, size=1.0):
        return self.dice.normal(0, size, shape)

    def add(self, op, inputs, numbers=(), *floats, channels=None):
        self.channels.append(channels or max(self.channels[x] for x in inputs))
        head = [_kernels.operators().index(op), self.channels[-1], len(inputs), *inputs, *numbers]
        self.parts.append(b"".join([np.int32(head), *(np.float32(x).tobytes() for x in floats)]))
        return len(self.parts) - 1

    def input(self, values):
        self.inputs.append(values)
        settings = len(self.inputs) - 1, DTYPES.index(values.dtype.name)
        return self.add("Input", [], settings, channels=shape_of(values)[0])

    def output(self, label, x, op="Output"):
        self.outputs.append((label, self.add(op, [x], [len(self.outputs)])))

    def constant(self, *values):
        return self.add("Constant", [], (), values, channels=len(values))

    def conv(self, x, op, channels, kernel, bounds=(-math.inf, math.inf), plus=(), size=1.0):
        shape = channels, self.channels[x], *kernel
        weights = self.normal(*shape, size=size / math.sqrt(math.prod(shape[1:])))
        if op == "NarrowConv":
            x = self.add("Narrow", [x], [16383], channels=self.channels[x] // 2 + 1)
        arrays = bounds, weights, self.normal(channels)
        return self.add(op, [x, *plus], kernel, *arrays, channels=channels)

    def padded(self, x, kernel):
        axes = [n for side in kernel for n in (-(side // 2), side - 1, 1, ANY)]
        return self.add("Window", [x], [0, self.number(0, 1), *axes])

    def picked(self, x, channels):
        picks = self.dice.integers(self.channels[x], size=channels)
        return self.add("Pick", [x], picks, channels=channels)

    def file(self):
        return np.int32([1, len(self.parts)]).tobytes() + b"".join(self.parts)

    def ports(self):
        inputs = [Port(f"in {i}", x.shape[1:] == (1, 1)) for i, x in enumerate(self.inputs)]
        return inputs, [Port(f"out {i}") for i in range(len(self.outputs))]

    def plainly(self):
        """Each output, from the plain version of each operator. Pixels are (row, column, 3)."""
        program = _kernels.Program(self.file())
        given = [*map(shape_of, self.inputs)], [DTYPES.index(x.dtype.name) for x in self.inputs]
        sizes = program.sizes(*given)
        results = [
            np.empty((1, *sizes[x], 3), np.uint8)
            if label == "Pixels"
            else np.empty((1, self.channels[x], *sizes[x]), np.float32)
            for label, x in self.outputs
        ]
        program.run([x[None] for x in self.inputs], results, _kernels.Processor(1, "plain"))
        return [result[0] for result in results]


def every_operator(seed):
    """Each operator has an output of its own, and reads some moves and sums that fuse into it."""
    b = Builder(seed)
    size = 8 * b.number(1, 2), 8 * b.number(1, 5)
    wide = b.input(np.float32(b.normal(b.number(2, 40), *size)))
    whole = b.input(b.dice.integers(-3, 4, (b.number(1, 9), *size), np.int32))
    level = b.add("Log", [b.input(np.float32([[[b.number(2, 9)]]]))])

    def some(channels=None):
        """Exact on every device, so that no rounding can differ."""
        x = b.add("Concat", [wide, whole], [0], channels=b.channels[wide] + b.channels[whole])
        x = b.picked(x, channels or b.number(1, 12))
        other = [b.constant(*b.normal(b.channels[x])), b.constant(0.7), b.picked(wide, 1)]
        return b.add(b.dice.choice(["Add", "Multiply"]), [x, other[b.number(0, 2)]])

    def uneven(x):
        """Its size is then no multiple of a block's."""
        cuts = [n for _ in "yx" for n in (b.number(0, 1), -b.number(1, 3), 1, ANY)]
        return b.add("Window", [x], [0, 0, *cuts])

    def positive():
        return b.add("Add", [b.add("Abs", [some()]), level])

    for op in "Abs", "Exp", "Round", "Sigmoid", "Gelu", "Cos", "Sin":
        b.output(op, b.add(op, [b.add("Clip", [some()], (), [-4, 4.5])]))
    for op in "Log", "Root":
        b.output(op, b.add(op, [positive()]))
    b.output("Leaky", b.add("Leaky", [some()], (), [0.2]))
    b.output("Divide", b.add("Divide", [level, positive()]))
    b.output("a point", b.add("Multiply", [b.constant(*b.normal(5)), level]))
    b.output("Pixels", b.add("Multiply", [uneven(some(3)), b.constant(200)]), "Pixels")
    for edge in 0, 1:
        axes = [n for _ in "yx" for n in (b.number(-3, 3), b.number(-3, 3), b.number(1, 2), 15)]
        b.output("Window", b.add("Window", [some(7)], [2, edge, *axes], channels=4))
    b.output("Concat", b.add("Concat", [some(4), some(4), some(4)], [1], channels=12))
    factor = b.number(2, 4)
    b.output("Shuffle", b.add("Shuffle", [some(2 * factor**2)], [factor], channels=2))
    b.output("Unshuffle", b.add("Unshuffle", [uneven(some(3))], channels=12))

    for op in "Conv", "NarrowConv":
        kernel, x = (b.number(1, 4), b.number(2, 5)), uneven(some(2 * b.number(4, 9)))
        channels = b.number(129, 200)  # More than one block takes.
        plus = [b.picked(x, channels)]
        b.output(op, b.conv(b.padded(x, kernel), op, channels, kernel, (-1, 0.5), plus))
        x = b.padded(some(2 * b.number(8, 40)), (3, 3))
        x = b.add("Depthwise", [x], (3, 3), b.normal(b.channels[x], 9) / 3, b.normal(b.channels[x]))
        for bounds in (0, math.inf), (-math.inf, math.inf):  # These two become one.
            b.output(op, b.conv(x, op, b.number(1, 30), (1, 1), bounds))
    x = uneven(b.add("Multiply", [some(b.number(16, 70)), b.constant(64)]))
    for rounds, plus in (1, []), (0, []), (1, [b.picked(x, 21)]):
        weights = b.dice.integers(-63, 64, (21, b.channels[x])) / 2 ** b.dice.integers(
            12, size=(21, 1)
        )
        arrays = (-99, 200), weights, b.normal(21)
        b.output("ByteConv", b.add("ByteConv", [x, *plus], [rounds], *arrays, channels=21))
    b.output("Gate", b.add("Gate", [some(7), some(b.number(1, 7))], (), [-1, 2, 0.5]))
    kernel, x = (b.number(3, 7), b.number(4, 7)), uneven(some())
    arrays = b.normal(b.channels[x], *kernel), b.normal(b.channels[x])
    b.output("Depthwise", b.add("Depthwise", [b.padded(x, kernel)], kernel, *arrays))
    x = uneven(some(b.number(5, 40)))
    b.output("Normalise", b.add("Normalise", [x], (), [1e-2], b.normal(2, b.channels[x])))
    heads, each = b.number(1, 3), b.number(33, 40) if seed % 2 else b.number(2, 16)
    settings = [heads, seed // 2 % 2], b.normal(heads, 15, 15)
    b.output(
        "Attention", b.add("Attention", [some(3 * heads * each)], *settings, channels=heads * each)
    )
    b.output("Mean", b.add("Multiply", [b.add("Mean", [uneven(some(5))]), some(5)]))
    b.output("Input", b.input(b.dice.integers(256, size=(*size, 3), dtype=np.uint8)))
    return b


def on_the_gpu(builder, form, like):
    """Each output, in the shapes and types of `like`."""
    compiler, graph = Compiler(), Graph(builder.file(), *builder.ports(), form)
    gpu = Gpu("NVRTC", compiler.version[0], "")
    resources, (inputs, outputs) = Resources(gpu), builder.ports()
    code, _ = compiler.compile(graph.source.text, compiler.target(gpu.capability))
    try:
        with gpu:
            stream, addresses, scratch = resources.stream(), {}, {}
            graph.load(code, gpu, resources, stream)
            for port, x in zip(inputs + outputs, builder.inputs + like, strict=True):
                addresses[port.name] = resources.device_memory(x.nbytes)
            for port, x in zip(inputs, builder.inputs, strict=True):
                gpu.call("cuMemcpyHtoDAsync", addresses[port.name], x.ctypes.data, x.nbytes, stream)

            def room(size, number):
                if (size, number) not in scratch:
                    scratch[size, number] = resources.device_memory(size)
                return scratch[size, number]

            def buffer(x):
                return Buffer(shape_of(x), x.dtype.name)

            ends = [*map(buffer, builder.inputs)], [*map(buffer, like)]
            for step in graph.steps(gpu, stream, *ends, addresses.__getitem__, room):
                step.enqueue()
            results = [resources.pinned_array(x.shape, x.dtype.name) for x in like]
            for port, x in zip(outputs, results, strict=True):
                gpu.call("cuMemcpyDtoHAsync", x.ctypes.data, addresses[port.name], x.nbytes, stream)
            gpu.call("cuStreamSynchronize", stream)
            return [x.copy() for x in results]
    finally:
        resources.close()


def compare(builder, form):
    """Returns the GPU's outputs."""
    expected = builder.plainly()
    results = on_the_gpu(builder, form, expected)
    for (label, _), ours, plain in zip(builder.outputs, results, expected, strict=True):
        # The plain narrow convolution rounds to int16, and the tuned one to FP16.
        share = {"NarrowConv": 4e-3, "Pixels": 0, "Round": 0, "ByteConv": 0}.get(label, 2e-5)
        tolerance = share * max(np.abs(plain).max(), 4 * (label == "NarrowConv"))
        np.testing.assert_allclose(ours, plain, rtol=0, atol=tolerance, err_msg=label)
    return results
