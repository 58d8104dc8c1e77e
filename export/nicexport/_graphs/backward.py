"""Add to an ONNX graph the nodes that give one output's gradient with respect to some inputs.

No weight is differentiated, and no differentiated tensor may be broadcast. Sizes stay symbolic.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import onnx
from onnx import NodeProto, TensorProto

from nicrun import NicError

from .editor import END, Editor, attributes
from .prune import replace_nodes

_ONE = np.ones((), np.float32)
# These have no gradient.
_FLAT = {"Shape", "Size", "ConstantOfShape", "Sign", "Round", "Less", "Greater", "Equal"}
# From a node, its output's gradient and the index of an input, to that input's gradient.
Rule = Callable[[Editor, NodeProto, str, int], str]


def _constant(e: Editor, name: str) -> np.ndarray:
    if (value := e.value(name)) is None:
        raise NicError(f"the gradient needs {name} to be a constant")
    return value


def _length(e: Editor, x: str, axis: int) -> str:
    return e.add("Gather", e.add("Shape", x), [axis])


def _pad(
    e: Editor, g: str, axis: int, before: str | Sequence[int], after: str | Sequence[int]
) -> str:
    return e.add("Pad", g, e.add("Concat", before, after, axis=0), "", [axis])


def _conv(e: Editor, node: NodeProto, g: str, index: int) -> str:
    settings, weight = attributes(node), _constant(e, node.input[1])
    if {*settings.get("strides", ()), *settings.get("dilations", ())} - {1}:
        raise NicError("a convolution with a stride has no gradient")
    group, kernel = settings.get("group", 1), weight.shape[2:]
    # By nodes, which a session folds, so that the graph holds each weight once.
    flipped = e.add("Reshape", node.input[1], [group, -1, *weight.shape[1:]])
    flipped = e.add("Transpose", flipped, perm=[0, 2, 1, 3, 4])
    flipped = e.add("Slice", flipped, [-1, -1], [-END, -END], [3, 4], [-1, -1])
    pads = [
        size - 1 - pad for size, pad in zip(2 * kernel, settings.get("pads", [0] * 4), strict=True)
    ]
    flipped = e.add("Reshape", flipped, [-1, len(weight) // group, *kernel])
    return e.add("Conv", g, flipped, pads=pads, group=group)


def _slice(e: Editor, node: NodeProto, g: str, index: int) -> str:
    """Its starts must not be negative."""
    x, axes = node.input[0], _constant(e, node.input[3]).tolist()
    steps = _constant(e, node.input[4]).tolist() if len(node.input) > 4 else [1] * len(axes)
    for place, (axis, step) in enumerate(zip(axes, steps, strict=True)):
        if step > 1:
            shape = e.add("Shape", g)
            spaced = _pad(e, e.add("Unsqueeze", g, [axis + 1]), axis + 1, [0], [step - 1])
            g = e.add("Reshape", spaced, e.add("ScatterElements", shape, [axis], [-1]))
        before = e.add("Gather", node.input[1], [place])
        g = _pad(
            e,
            g,
            axis,
            before,
            e.add("Sub", e.add("Sub", _length(e, x, axis), before), _length(e, g, axis)),
        )
    return g


def _padding(e: Editor, node: NodeProto, g: str, index: int) -> str:
    if attributes(node).get("mode", b"constant") == b"constant":
        return e.add("Pad", g, e.add("Neg", node.input[1]))
    for axis in (2, 3):  # The edges repeat, so each takes the sum of its copies.
        before = e.add("Gather", node.input[1], [axis])
        size = _length(e, node.input[0], axis)
        end, rest = e.add("Add", before, size), e.add("Sub", size, [1])
        first, last = (
            e.add("ReduceSum", e.add("Slice", g, start, stop, [axis]), [axis])
            for start, stop in (([0], before), (end, [END]))
        )
        edges = e.add("Add", _pad(e, first, axis, [0], rest), _pad(e, last, axis, rest, [0]))
        g = e.add("Add", e.add("Slice", g, before, end, [axis]), edges)
    return g


def _concat(e: Editor, node: NodeProto, g: str, index: int) -> str:
    axis, start = attributes(node)["axis"], e.add("Identity", [0])
    for earlier in node.input[:index]:
        start = e.add("Add", start, _length(e, earlier, axis))
    return e.add(
        "Slice", g, start, e.add("Add", start, _length(e, node.input[index], axis)), [axis]
    )


def _depth_to_space(e: Editor, node: NodeProto, g: str, index: int) -> str:
    """Each channel by itself, as SpaceToDepth orders them otherwise than PyTorch."""
    shape = e.add("Concat", [-1, 1], e.add("Shape", g, start=2), axis=0)
    planes = e.add(
        "SpaceToDepth", e.add("Reshape", g, shape), blocksize=attributes(node)["blocksize"]
    )
    return _reshaping(e, node, planes, index)


def _reshaping(e: Editor, node: NodeProto, g: str, index: int) -> str:
    return e.add("Reshape", g, e.add("Shape", node.input[0]))


def _reduction(e: Editor, node: NodeProto, g: str, index: int) -> str:
    """To one number."""
    x, g = node.input[0], e.add("Reshape", g, [1])
    if node.op_type == "ReduceMean":
        g = e.add("Div", g, e.add("Cast", e.add("Size", x), to=TensorProto.FLOAT))
    return e.add("Expand", g, e.add("Shape", x))


def _average(e: Editor, node: NodeProto, g: str, index: int) -> str:
    """Over squares that do not overlap."""
    side = attributes(node)["kernel_shape"][0]
    return e.add(
        "Resize",
        e.add("Mul", g, np.array(side**-2, np.float32)),
        "",
        np.array([1, 1, side, side], np.float32),
    )


def _clip(e: Editor, node: NodeProto, g: str, index: int) -> str:
    untouched = e.add("Equal", node.input[0], node.output[0])
    return e.add("Mul", g, e.add("Cast", untouched, to=TensorProto.FLOAT))


def _power(e: Editor, node: NodeProto, g: str, index: int) -> str:
    x, power = node.input[0], _constant(e, node.input[1]).astype(np.float32)
    return e.add("Mul", e.add("Mul", g, power), x if power == 2 else e.add("Pow", x, power - _ONE))


def _divide(e: Editor, node: NodeProto, g: str, index: int) -> str:
    g = e.add("Div", g, node.input[1])
    return e.add("Neg", e.add("Mul", g, node.output[0])) if index else g


def _sigmoid(e: Editor, node: NodeProto, g: str, index: int) -> str:
    return e.add("Mul", e.add("Mul", g, node.output[0]), e.add("Sub", _ONE, node.output[0]))


_RULES: Mapping[str, Rule] = {
    **dict.fromkeys(("Add", "Identity", "Cast"), lambda e, node, g, index: g),
    **dict.fromkeys(("Reshape", "Squeeze", "Unsqueeze", "Flatten"), _reshaping),
    **dict.fromkeys(("ReduceSum", "ReduceMean"), _reduction),
    "Sub": lambda e, node, g, index: e.add("Neg", g) if index else g,
    "Neg": lambda e, node, g, index: e.add("Neg", g),
    "Mul": lambda e, node, g, index: e.add("Mul", g, node.input[1 - index]),
    "Abs": lambda e, node, g, index: e.add("Mul", g, e.add("Sign", node.input[0])),
    "Exp": lambda e, node, g, index: e.add("Mul", g, node.output[0]),
    "Log": lambda e, node, g, index: e.add("Div", g, node.input[0]),
    "MatMul": lambda e, node, g, index: e.add("MatMul", _constant(e, node.input[0]).T.copy(), g),
    "Transpose": lambda e, node, g, index: e.add(
        "Transpose", g, perm=np.argsort(attributes(node)["perm"]).tolist()
    ),
    "AveragePool": _average,
    "Clip": _clip,
    "Relu": _clip,
    "Concat": _concat,
    "Conv": _conv,
    "DepthToSpace": _depth_to_space,
    "Div": _divide,
    "Pad": _padding,
    "Pow": _power,
    "Sigmoid": _sigmoid,
    "Slice": _slice,
}


def differentiate(model: onnx.ModelProto, loss: str, wanted: Mapping[str, str]) -> None:
    """`wanted` gives each input's name, and that of the new output with its gradient."""
    graph, varying = model.graph, set(wanted)
    for node in graph.node:
        if node.op_type not in _FLAT and varying.intersection(node.input):
            varying.update(node.output)
    e, parts = Editor(graph), defaultdict[str, list[str]](list)
    e.nodes += graph.node

    def total(name: str) -> str:
        if not parts[name]:
            return e.add("ConstantOfShape", e.add("Shape", name))
        return parts[name][0] if len(parts[name]) == 1 else e.add("Sum", *parts[name])

    parts[loss].append(e.add("Identity", _ONE))
    for node in reversed(graph.node):
        if not any(parts[name] for name in node.output):
            continue
        if node.op_type == "Split":
            axis = attributes(node).get("axis", 0)
            parts[node.input[0]].append(e.add("Concat", *map(total, node.output), axis=axis))
            continue
        if node.op_type not in _RULES:
            raise NicError(f"the operator {node.op_type} has no gradient")
        g = total(node.output[0])
        for index, name in enumerate(node.input):
            if name in varying:
                parts[name].append(_RULES[node.op_type](e, node, g, index))
    for value in graph.input:
        if value.name in wanted:
            e.add("Identity", total(value.name))
            e.nodes[-1].output[0] = wanted[value.name]
            graph.output.append(onnx.helper.make_value_info(wanted[value.name], value.type))
    replace_nodes(model, e.nodes)
