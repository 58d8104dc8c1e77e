"""Put edited nodes back into an ONNX graph."""

import onnx
from onnx import NodeProto


def replace_nodes(graph: onnx.GraphProto, nodes: list[NodeProto]) -> None:
    """Give a graph these nodes, less those nodes and weights that no output needs."""
    needed, kept = {value.name for value in graph.output}, []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            needed.update(node.input)
            kept.append(NodeProto.FromString(node.SerializeToString()))
    for index in reversed(range(len(graph.initializer))):
        if graph.initializer[index].name not in needed:
            del graph.initializer[index]
    del graph.node[:], graph.value_info[:]
    graph.node.extend(reversed(kept))
