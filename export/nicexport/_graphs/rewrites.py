"""Rewrites that keep a graph's results and make it quicker on ONNX Runtime's CPU provider.

That provider runs Conv in a blocked layout, near the processor's peak, and changes to or from
channels-last for free on the way in or out. Its ConvTranspose and DepthToSpace are several times
slower than the same work spelled with those.
"""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import NodeProto

from .editor import END, Editor, attributes
from .phases import split
from .prune import replace_nodes


def _parameters(editor: Editor, node: NodeProto, axis: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Of an ungrouped 2D convolution with fixed weights. `axis` is that of its outputs."""
    weight = editor.value(node.input[1])
    if weight is None or weight.ndim != 4 or attributes(node).get("group", 1) != 1:
        return None
    has_bias = len(node.input) > 2
    bias = editor.value(node.input[2]) if has_bias else np.zeros(weight.shape[axis], weight.dtype)
    return None if bias is None else (weight, bias)


def _shuffle(
    editor: Editor, x: str, factor: int, channels: int, crop: Sequence[int] = (0, 0)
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
        x = editor.add("Slice", x, [crop[0]] * 2, [-crop[1] or END] * 2, [1, 2])
    editor.add("Transpose", x, perm=[0, 3, 1, 2])


def _depth_to_space(editor: Editor, node: NodeProto) -> bool:
    conv = editor.sole_maker(node.input[0], "Conv")
    settings = attributes(node)
    parameters = conv and _parameters(editor, conv, 0)
    if not conv or not parameters or settings.get("mode") != b"CRD":
        return False
    factor, (weight, bias) = settings["blocksize"], parameters
    order = np.arange(len(weight)).reshape(-1, factor**2).T.ravel()
    x = editor.add(
        "Conv", conv.input[0], weight[order], bias[order], name=conv.name, **attributes(conv)
    )
    _shuffle(editor, x, factor, len(weight) // factor**2)
    return True


def _conv_transpose(editor: Editor, node: NodeProto) -> bool:
    settings, parameters = attributes(node), _parameters(editor, node, 1)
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
    editor = Editor(model.graph)
    for node in model.graph.node:
        if node.op_type in _REWRITES and _REWRITES[node.op_type](editor, node):
            editor.stands_for(node)
        else:
            editor.nodes.append(node)
    replace_nodes(model, editor.nodes)
