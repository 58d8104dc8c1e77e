"""Rewrite an FP32 graph in mixed precision. Its inputs and outputs keep their types."""

from collections.abc import Collection, Iterator

import numpy as np
import onnx
from onnx import NodeProto, TensorProto, helper, numpy_helper

from .prune import replace_nodes

_PRODUCTS = {"Conv", "ConvTranspose", "MatMul", "Gemm"}
# All else stays in FP32: norms, sums, roots, logs, and whatever is not known to be safe.
_SAFE = _PRODUCTS | {
    *("Add", "Sub", "Mul", "Neg", "Abs", "Clip", "Relu", "LeakyRelu", "PRelu", "Gelu"),
    *("Sigmoid", "Tanh", "Softmax", "Concat", "Split", "Slice", "Pad", "Identity"),
    *("Reshape", "Transpose", "Squeeze", "Unsqueeze", "DepthToSpace", "SpaceToDepth"),
}


def is_all_half(model: onnx.ModelProto) -> bool:
    """Whether every convolution of a graph in mixed precision is FP16."""
    convolutions = (node for node in model.graph.node if node.op_type in ("Conv", "ConvTranspose"))
    halves = {t.name for t in model.graph.initializer if t.data_type == TensorProto.FLOAT16}
    return all(node.input[1] in halves or node.input[1].endswith(".half") for node in convolutions)


class Graph:
    """A graph, and the nodes of it that may run in FP16, each known by its first output."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self.model = model
        inferred = onnx.shape_inference.infer_shapes(model).graph
        values = (*inferred.input, *inferred.value_info, *inferred.output)
        self.floats = {v.name for v in values if v.type.tensor_type.elem_type == TensorProto.FLOAT}
        self.floats |= {t.name for t in inferred.initializer if t.data_type == TensorProto.FLOAT}
        self._nodes = list(model.graph.node)
        self._makers = {name: node for node in self._nodes for name in node.output}
        # What depends on the picture. Arithmetic on weights and lambda alone is tiny.
        self._varying = {value.name for value in model.graph.input} - {"lambda"}
        for node in self._nodes:
            if node.op_type != "Shape" and self._varying.intersection(node.input):
                self._varying.update(node.output)
        excluded = {*self._normalisations(), *self._tail()}
        self.candidates = {
            node.output[0]: node
            for node in self._nodes
            if node.op_type in _SAFE
            and node.output[0] in self._varying & self.floats
            and node.output[0] not in excluded
        }

    def _normalisations(self) -> Iterator[str]:
        """GDN and spelled-out norms: from the square, through the root, to where it is applied."""
        for root in (node for node in self._nodes if node.op_type == "Sqrt"):
            node: NodeProto | None = root
            for _ in range(5):
                if node is None:
                    break
                yield node.output[0]
                if node.op_type == "Pow" or (node.op_type == "Mul" and len(set(node.input)) == 1):
                    break
                node = self._makers.get(next((n for n in node.input if n in self._varying), ""))
            factors = {root.output[0]}
            for node in self._nodes:
                if factors.intersection(node.input):
                    yield node.output[0]
                    if len(self._varying.intersection(node.input)) == 1:
                        factors.add(node.output[0])

    def _tail(self) -> Iterator[str]:
        """What follows the last products. FP16 has only eighths of a level near white."""
        feeds: set[str] = set()
        for node in reversed(self._nodes):
            if node.op_type in _PRODUCTS or feeds.intersection(node.output):
                feeds.update(node.input)
            else:
                yield node.output[0]

    def converted(self, halves: Collection[str], simulate: bool = False) -> onnx.ModelProto:
        """With `simulate`, each FP16 tensor is an FP32 one that has been rounded to FP16.

        That is how a GPU computes, but for its order of summation. A CPU provider, given the real
        graph, would widen most of it and skip the rounding.
        """
        model = onnx.ModelProto()
        model.CopyFrom(self.model)
        graph = model.graph
        weights = {tensor.name: tensor for tensor in graph.initializer}
        nodes: list[NodeProto] = []
        narrow: set[str] = set()  # Tensors that exist as name + ".half".

        def cast(source: str, target: str, to: int) -> None:
            if simulate and to == TensorProto.FLOAT16:
                nodes.append(helper.make_node("Cast", [source], [f"{target}.bits"], to=to))
                source, to = f"{target}.bits", TensorProto.FLOAT
            nodes.append(helper.make_node("Cast", [source], [target], to=to))

        def half(name: str) -> str:
            if name not in narrow and name in weights and not simulate:
                values = numpy_helper.to_array(weights[name]).astype(np.float16)
                graph.initializer.append(numpy_helper.from_array(values, f"{name}.half"))
            elif name not in narrow:
                cast(name, f"{name}.half", TensorProto.FLOAT16)
            narrow.add(name)
            return f"{name}.half"

        for node in graph.node:
            if node.output[0] not in halves:
                nodes.append(node)
                continue
            node.input[:] = [half(name) if name in self.floats else name for name in node.input]
            outputs = list(node.output)
            node.output[:] = [name + (".exact" if simulate else ".half") for name in outputs]
            nodes.append(node)
            for name in outputs:
                if simulate:
                    cast(f"{name}.exact", f"{name}.half", TensorProto.FLOAT16)
                cast(f"{name}.half", name, TensorProto.FLOAT)
            narrow.update(outputs)
        replace_nodes(model, nodes)
        return model
