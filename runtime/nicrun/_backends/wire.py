"""The graphs as a GPU runs them, with scales and symbols crossing as one byte each.

A prior also gives each scale's code, which kernels/coder/narrow.hpp defines. That is all that the
coder needs, and the guard stays exact. Symbols arrive as bytes. One that fits none is a zero there,
and is taken from a whole copy, which is sent only then.
"""

from dataclasses import replace

import numpy as np

from .. import _kernels
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.manifest import Tensor
from .._format.onnx_edits import Edits

BYTES, WHOLE = ".bytes", ".whole"  # After the name of a stage's symbols.
CODES, MARGIN = ".codes", ".margin"  # After that of its guide.
ZERO = 128  # As a symbol's byte.
_BIN_WIDTH = 1 << 20


class Wire:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, manifest = bundle, bundle.manifest
        # Engines that files are tied to cannot be built again.
        self.narrow = not manifest.engine_id or all(entry.narrow for entry in manifest.engines)
        self.symbols: set[str] = set()
        self.guides: dict[str, _kernels.Bins] = {}
        self.tensors = dict(manifest.tensors)
        for stage in manifest.stages:
            if stage.wavefront or not self.narrow:
                continue
            whole = self.tensors[stage.symbols + WHOLE] = self.tensors[stage.symbols]
            self.tensors[stage.symbols + BYTES] = replace(whole, dtype="uint8")
            self.symbols.add(stage.symbols)
            bins = stage.bins
            if bins and stage.guide and not bins.shifts and bins.count <= _kernels.MAX_NARROW_BINS:
                self.tensors[stage.guide + CODES] = replace(whole, dtype="uint8")
                self.tensors[stage.guide + MARGIN] = Tensor("int32", [1, 1, 1, 1])
                self.guides[stage.guide] = _kernels.Bins(0, bins.count, bins.low, bins.step)
        # For each tensor: itself, its form in bytes, and a guide's margin.
        self.ports = [
            name + end
            for name in bundle.tensors
            for end in ((WHOLE, BYTES, "") if name in self.symbols else ("", CODES, MARGIN))
        ]
        self.is_narrow = [name in self.symbols or name in self.guides for name in bundle.tensors]

    def inputs(self, graph: str) -> list[str]:
        own = self.bundle.manifest.graphs[graph]
        names = [name for name in own.inputs if name not in self.symbols]
        names += (
            name + end for name in own.inputs if name in self.symbols for end in (BYTES, WHOLE)
        )
        return names + [name + MARGIN for name in own.outputs if name in self.guides]

    def outputs(self, graph: str) -> list[str]:
        names = self.bundle.manifest.graphs[graph].outputs
        return names + [name + CODES for name in names if name in self.guides]

    def source(self, graph: str, half: bool) -> bytes:
        """The ONNX model. With `half`, its mixed-precision form if it has one."""
        own, edits = self.bundle.manifest.graphs[graph], Edits()
        for name in sorted(self.symbols.intersection(own.inputs)):
            self._widen(edits, name)
        edits.past_the_graph()
        for name in sorted(self.guides.keys() & own.outputs):
            self._choose(edits, name)
        file = (half and own.half_file) or own.file
        try:
            return edits.apply(self.bundle.read(file))
        except (ValueError, IndexError):
            raise NicError(f"{file} is not an ONNX model") from None

    def _widen(self, edits: Edits, name: str) -> None:
        """TensorRT casts a uint8 only from and to a float."""
        small, whole = (edits.input(name + x, self.tensors[name + x]) for x in (BYTES, WHOLE))
        small = edits.node("Cast", small, to="float32")
        symbols = edits.node("Cast", edits.node("Sub", small, np.float32(ZERO)), to="int32")
        edits.node("Where", edits.node("Less", small, np.float32(1)), whole, symbols, name=name)

    def _choose(self, edits: Edits, name: str) -> None:
        bins, node = self.guides[name], edits.node
        margin = edits.input(name + MARGIN, self.tensors[name + MARGIN])
        raw = node("Mul", node("Sub", name, np.float32(bins.low)), np.float32(bins.places_per_unit))
        within = node("Clip", raw, np.float32(bins.lowest_place), np.float32(bins.highest_place))
        place = node("Cast", within, to="int32")
        ends = (node("Div", node(to, place, margin), np.int32(_BIN_WIDTH)) for to in ("Sub", "Add"))
        node("Cast", node("Cast", node("Add", *ends), to="float32"), to="uint8", name=name + CODES)
        edits.output(name + CODES, self.tensors[name + CODES])
