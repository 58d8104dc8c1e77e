"""Rewrites that keep a graph's results and make it quicker on ONNX Runtime's CPU provider.

That provider runs Conv in a blocked layout, near the processor's peak, and changes to or from
channels-last for free on the way in or out. Its ConvTranspose and DepthToSpace are several times
slower than the same work spelled with those.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import NodeProto, helper, numpy_helper

from .phases import split
from .prune import replace_nodes

_END = 2**31 - 1


class _Editor:
    def __init__(self, graph: onnx.GraphProto) -> None:
        self.graph = graph
        self.nodes: list[NodeProto] = []
        self._weights = {tensor.name: tensor for tensor in graph.initializer}
        self._makers = {name: node for node in graph.node for name in node.output}
        self._uses = Counter(name for node in graph.node for name in node.input)
        self._uses.update(value.name for value in graph.output)
        taken = self._makers.keys() | self._weights.keys()
        self._names = (name for i in itertools.count() if (name := f"rewritten_{i}") not in taken)

    def value(self, name: str) -> np.ndarray | None:
        """A weight or a constant."""
        maker = self._makers.get(name)
        if maker and maker.op_type == "Identity":
            return self.value(maker.input[0])
        if maker and maker.op_type == "Constant":
            return numpy_helper.to_array(maker.attribute[0].t)
        return numpy_helper.to_array(self._weights[name]) if name in self._weights else None

    def sole_maker(self, name: str, kind: str) -> NodeProto | None:
        """The node that gives a tensor, if it is of this kind and nothing else takes the tensor."""
        maker = self._makers.get(name)
        return maker if maker and maker.op_type == kind and self._uses[name] == 1 else None

    def add(self, kind: str, *inputs: str | np.ndarray | Sequence[int], **attributes: Any) -> str:
        names = []
        for item in inputs:
            if isinstance(item, str):
                names.append(item)
            else:
                array = item if isinstance(item, np.ndarray) else np.array(item, np.int64)
                names.append(next(self._names))
                self.graph.initializer.append(numpy_helper.from_array(array, names[-1]))
        output = next(self._names)
        self.nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def stands_for(self, node: NodeProto) -> None:
        """The last node added gives what this one did."""
        self.nodes[-1].output[0] = node.output[0]


def _attributes(node: NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def _parameters(
    editor: _Editor, node: NodeProto, axis: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Of an ungrouped 2D convolution with fixed weights. `axis` is that of its outputs."""
    weight = editor.value(node.input[1])
    if weight is None or weight.ndim != 4 or _attributes(node).get("group", 1) != 1:
        return None
    has_bias = len(node.input) > 2
    bias = editor.value(node.input[2]) if has_bias else np.zeros(weight.shape[axis], weight.dtype)
    return None if bias is None else (weight, bias)


def _shuffle(
    editor: _Editor, x: str, factor: int, channels: int, crop: Sequence[int] = (0, 0)
) -> None:
    """Channels in the order (row, column, channel) become pixels, moved in whole runs."""
    x = editor.add("Transpose", x, perm=[0, 2, 3, 1])
    x = editor.add("Reshape", x, [0, 0, 0, factor, factor * channels])
    x = editor.add("Transpose", x, perm=[0, 1, 3, 2, 4])
    x = editor.add("Reshape", x, [0, 0, factor, -1, channels])
    width = editor.add("Shape", x, start=3, end=4)
    ends = [editor.add("Identity", [n]) for n in (1, -1, channels)]
    x = editor.add("Reshape", x, editor.add("Concat", ends[0], ends[1], width, ends[2], axis=0))
    if any(crop):
        x = editor.add("Slice", x, [crop[0]] * 2, [-crop[1] or _END] * 2, [1, 2])
    editor.add("Transpose", x, perm=[0, 3, 1, 2])


def _depth_to_space(editor: _Editor, node: NodeProto) -> bool:
    conv = editor.sole_maker(node.input[0], "Conv")
    settings = _attributes(node)
    parameters = conv and _parameters(editor, conv, 0)
    if not conv or not parameters or settings.get("mode") != b"CRD":
        return False
    factor, (weight, bias) = settings["blocksize"], parameters
    order = np.arange(len(weight)).reshape(-1, factor**2).T.ravel()
    x = editor.add(
        "Conv", conv.input[0], weight[order], bias[order], name=conv.name, **_attributes(conv)
    )
    _shuffle(editor, x, factor, len(weight) // factor**2)
    return True


def _conv_transpose(editor: _Editor, node: NodeProto) -> bool:
    settings, parameters = _attributes(node), _parameters(editor, node, 1)
    if not parameters or "output_shape" in settings or set(settings.get("dilations", [1])) != {1}:
        return False
    weight, bias = parameters
    values = [settings.get(k, [d]) for k, d in (("strides", 1), ("pads", 0), ("output_padding", 0))]
    if any(len(set(value)) > 1 for value in (*values, weight.shape[2:])):
        return False
    phases = split(weight, *(value[0] for value in values))
    if phases is None:
        return False
    stride, _, out, *taken = phases.kernel.shape
    kernel = np.ascontiguousarray(phases.kernel.reshape(-1, *taken))
    inputs = node.input[0], kernel, np.tile(bias, stride**2)
    x = editor.add("Conv", *inputs, pads=[phases.pad] * 4, name=f"{node.name}/Conv")
    _shuffle(editor, x, stride, out, phases.crop)
    return True


_REWRITES = {"DepthToSpace": _depth_to_space, "ConvTranspose": _conv_transpose}


def apply(model: onnx.ModelProto) -> None:
    editor = _Editor(model.graph)
    for node in model.graph.node:
        if node.op_type in _REWRITES and _REWRITES[node.op_type](editor, node):
            editor.stands_for(node)
        else:
            editor.nodes.append(node)
    replace_nodes(model.graph, editor.nodes)
