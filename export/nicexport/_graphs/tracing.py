"""From pieces to ONNX graphs with a dynamic height and width."""

import io
import warnings
from collections.abc import Callable, Mapping

import onnx
import torch
from torch import nn

from nicrun import NicError
from nicrun._for_export import reason
from nicrun._format import manifest
from nictrain._for_export import Imported

from .._capture.pieces import GUIDE, LOG_SCALE, Chain, Piece
from . import rewrites

OPSET = 20  # The first with Gelu as one operator. LayerNormalization has been one since 17.


def tensors(a: Chain, b: Chain) -> dict[str, manifest.Tensor]:
    """Each tensor's shape, from runs at two sizes that differ in both rows and columns."""
    described = {}
    for name, example in a.examples.items():
        shape: list[int | str] = []
        for one, other in zip(example.shape, b.examples[name].shape, strict=True):
            options = [
                f"{one // a.grid[axis]}{'hw'[axis]}"
                for axis in (0, 1)
                if one % a.grid[axis] == 0 and one * b.grid[axis] == other * a.grid[axis]
            ]
            if one != other and not options:
                raise NicError(
                    f"the size of {name} is not in proportion to the picture; check `align`"
                )
            shape.append(one if one == other else options[0])
        described[name] = manifest.Tensor(str(example.dtype).removeprefix("torch."), shape)
    if described[manifest.PIXELS] != described[manifest.IMAGE]:
        raise NicError(
            "the synthesis does not give a picture of the size and the channels that went in"
        )
    return described


class _Traced(nn.Module):
    def __init__(self, model: nn.Module, piece: Piece, outputs: list[str]) -> None:
        super().__init__()
        self.model, self._piece, self._outputs = model, piece, outputs

    def forward(self, *inputs: torch.Tensor) -> tuple[torch.Tensor, ...]:
        state = {**self._piece.before, **dict(zip(self._piece.inputs, inputs, strict=True))}
        self._piece.step(state)
        # Copies, so that an output that is also an input or another output keeps both names.
        return tuple(state[key].clone() for key in self._outputs)


def trace(
    chain: Chain, shapes: Mapping[str, manifest.Tensor], report: Callable[[str], None]
) -> dict[str, onnx.ModelProto]:
    """Last graph first, so that each gives only the tensors that a later one really takes."""
    graphs: dict[str, onnx.ModelProto] = {}
    taken: set[str] = set()
    for done, piece in enumerate(reversed(chain.pieces.values())):
        internal = piece.name.startswith(("prior", "analysis", "latent"))
        keys = [
            key
            for key, name in piece.outputs.items()
            if not internal or name in taken or key in (LOG_SCALE, GUIDE)
        ]
        if not keys and piece.name.startswith("prior"):
            continue
        report(f"writing graph {done + 1} of {len(chain.pieces)}")
        graphs[piece.name] = _trace(chain, piece, keys, shapes)
        taken.update(value.name for value in graphs[piece.name].graph.input)
    return dict(reversed(graphs.items()))


def _trace(
    chain: Chain, piece: Piece, keys: list[str], shapes: Mapping[str, manifest.Tensor]
) -> onnx.ModelProto:
    inputs, outputs = list(piece.inputs.values()), [piece.outputs[key] for key in keys]
    axes = {
        name: {i: size for i, size in enumerate(shapes[name].shape) if isinstance(size, str)}
        for name in inputs + outputs
    }
    try:
        examples = {name: piece.before[key].clone() for key, name in piece.inputs.items()}
        traced = as_onnx(_Traced(chain.model, piece, keys), examples, outputs, axes)
    except RuntimeError as error:
        model = chain.model
        if isinstance(model, Imported) and (culprit := model.culprit(str(error))):
            raise NicError(
                f"{culprit}, which has no ONNX form; spell it with other operators"
            ) from error
        raise NicError(f"the graph {piece.name} cannot be exported: {reason(error)}") from error
    for value in (*traced.graph.input, *traced.graph.output):
        kind = value.type.tensor_type.elem_type
        value.type.CopyFrom(onnx.helper.make_tensor_type_proto(kind, shapes[value.name].shape))
    return traced


def as_onnx(
    module: nn.Module,
    examples: Mapping[str, torch.Tensor],
    outputs: list[str],
    axes: Mapping[str, Mapping[int, str]],
) -> onnx.ModelProto:
    """The tracing exporter takes a twentieth of the time of the one built on torch.export. Its risk
    is a size frozen into a graph, which the export's check at other sizes finds."""
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module.eval(),
            tuple(examples.values()),
            file,  # type: ignore[arg-type]
            dynamo=False,
            opset_version=OPSET,
            input_names=list(examples),
            output_names=outputs,
            dynamic_axes=axes,
        )
    traced = onnx.load_from_string(file.getvalue())
    rewrites.apply(traced)
    return traced
