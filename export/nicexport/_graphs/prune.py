"""Put edited nodes back into an ONNX model."""

import onnx
import onnx_ir
from onnx_ir.passes.common import RemoveUnusedNodesPass


def replace_nodes(model: onnx.ModelProto, nodes: list[onnx.NodeProto]) -> None:
    """Give its graph these nodes, less those nodes and weights that no output needs."""
    edited = onnx.GraphProto(node=nodes)
    del model.graph.node[:], model.graph.value_info[:]
    model.graph.node.extend(edited.node)
    model.CopyFrom(onnx_ir.to_proto(RemoveUnusedNodesPass()(onnx_ir.from_proto(model)).model))
