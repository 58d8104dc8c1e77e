"""Decide what may run in FP16, from the ranges and the PSNR measured on sample pictures."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from nicrun._for_export import metrics, onnx_runtime, probe

from .._graphs.half import Graph
from .samples import Feed, Samples

MAX_LOSS_DB = 0.02
MAX_LEVELS = probe.PIXEL_TOLERANCE // 2  # Or a GPU might fail the probe.
_MAX_VALUE = 65504 / 4  # FP16's largest, with room for pictures harsher than the samples.


@dataclass(frozen=True)
class Half:
    graph: str
    model: onnx.ModelProto | None  # None if FP16 costs too much, so that it all stays in FP32.
    kept_for_range: list[str]
    loss_db: float | None = None  # The worst over the samples. Only a synthesis has one.
    levels: int = 0  # The most that it moves a pixel by.

    def __str__(self) -> str:
        text = f"{self.graph}: FP16"
        if self.loss_db is not None:
            text += f" costs at most {max(self.loss_db, 0):.4f} dB, simulated on the CPU"
        if self.levels > MAX_LEVELS:
            return f"{text}; it moves a pixel by {self.levels} levels, so it stays in FP32"
        if self.model is None:
            return f"{text}; that is over {MAX_LOSS_DB} dB, so it stays in FP32"
        if self.kept_for_range:
            text += f"; could overflow, so kept in FP32: {', '.join(self.kept_for_range)}"
        return text


def convert(samples: Samples, name: str) -> Half:
    manifest, feeds = samples.bundle.manifest, samples.feeds[name]
    graph = Graph(onnx.load_from_string(samples.bundle.read(manifest.graphs[name].file)))
    peaks = _peaks(graph, feeds)
    risky = {
        key: node.name or key
        for key, node in graph.candidates.items()
        if any(not peaks.get(tensor, 0) < _MAX_VALUE for tensor in (*node.input, *node.output))
    }
    halves = graph.candidates.keys() - risky.keys()
    if name not in [decoder.graph for decoder in manifest.decoders]:
        return Half(name, graph.converted(halves), list(risky.values()))
    exact, rounded = (_run(model, feeds) for model in (graph.model, graph.converted(halves, True)))
    loss, levels = 0.0, 0
    for original, (a,), (b,) in zip(samples.originals, exact, rounded, strict=True):
        inside = np.s_[0, : original.shape[0], : original.shape[1]]
        loss = max(loss, metrics.psnr(original, a[inside]) - metrics.psnr(original, b[inside]))
        levels = max(levels, int(np.abs(a.astype(int) - b).max()))
    model = graph.converted(halves) if loss <= MAX_LOSS_DB and levels <= MAX_LEVELS else None
    return Half(name, model, list(risky.values()), loss, levels)


def _run(model: onnx.ModelProto, feeds: Sequence[Feed]) -> list[list[np.ndarray]]:
    options = onnx_runtime.session_options(min(os.cpu_count() or 1, 8))
    options.graph_optimization_level = onnx_runtime.ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnx_runtime.ort.InferenceSession(
        model.SerializeToString(), options, ["CPUExecutionProvider"]
    )
    return [session.run(None, feed) for feed in feeds]


def _peaks(graph: Graph, feeds: Sequence[Feed]) -> dict[str, float]:
    """The largest magnitude of each tensor that a candidate for FP16 takes or gives."""
    touched = {name for node in graph.candidates.values() for name in (*node.input, *node.output)}
    weights = {t.name: t for t in graph.model.graph.initializer if t.name in touched & graph.floats}
    peaks = {name: float(np.abs(numpy_helper.to_array(t)).max()) for name, t in weights.items()}
    watched = sorted((touched & graph.floats) - weights.keys())
    if not watched:
        return peaks
    model = onnx.ModelProto()
    model.CopyFrom(graph.model)
    del model.graph.output[:]
    for name in watched:
        model.graph.node.append(helper.make_node("Abs", [name], [f"{name}.abs"]))
        model.graph.node.append(
            helper.make_node("ReduceMax", [f"{name}.abs"], [f"{name}.peak"], keepdims=0)
        )
        model.graph.output.append(
            helper.make_tensor_value_info(f"{name}.peak", TensorProto.FLOAT, [])
        )
    return peaks | dict(zip(watched, np.max(_run(model, feeds), axis=0).tolist(), strict=True))
