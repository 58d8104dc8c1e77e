"""A manifest as the chain of a pack, which is how the C++ library takes every model.

docs/format.md lays it out.
"""

import math
import struct
import zlib
from collections.abc import Mapping

from .._errors import NicError, reason
from .manifest import GRID, IMAGE, LAMBDA, PIXELS, Manifest, Rate, Stage

MAGIC, SUFFIX, _VERSION = b"\x89NIM", ".nicm", 2


def numbers(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)


def named(name: str) -> bytes:
    return numbers(len(name)) + name.encode("ascii")


class Chain:
    """`graphs` and `tensors` are the manifest's names, in the order of the pack's numbers."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest, self._places = manifest, {LAMBDA: 0, GRID: 1}
        self.graphs: list[str] = []
        try:
            steps = b"".join([self._priors(), self._syntheses(), self._encoder()])
            self.content, self._settings = self._head() + steps, self._optional_parts()
        except KeyError as error:
            raise NicError(f"manifest.json does not describe {error}", "BAD_MODEL") from None
        except (ValueError, OverflowError, struct.error) as error:
            raise NicError(f"manifest.json is not valid: {reason(error)}", "BAD_MODEL") from None
        self.tensors = [*self._places, IMAGE, PIXELS]

    def pack(self, parts: Mapping[str, bytes]) -> bytes:
        """Each part is its records."""
        parts = {**parts, **self._settings}
        contents = [self.content, *(named(name) + records for name, records in parts.items())]
        sealed = (numbers(len(x)) + x + struct.pack("<I", zlib.crc32(x)) for x in contents)
        return b"".join([MAGIC, numbers(_VERSION), *sealed])

    def _optional_parts(self) -> dict[str, bytes]:
        m = self._manifest
        values = {
            "screen": 1 + (m.tune == "perceptual") if m.screen else None,
            "pane": m.pane and m.pane // m.align,
            "bands": m.bands or None,
        }
        return {name: plainly(numbers(x)) for name, x in values.items() if x is not None}

    def _head(self) -> bytes:
        m = self._manifest
        rate = m.rate or Rate(1, 1, 0)
        ids = bytes.fromhex(m.model_id + (m.first_id or m.model_id))
        settings = numbers(m.align, m.tile, int(rate.high) * rate.stepped)
        settings += struct.pack("<3di", rate.low, rate.high, rate.power, len(self._places))
        return b"".join([ids, settings, *map(self._tensor, self._places)])

    def _tensor(self, name: str) -> bytes:
        tensor = self._manifest.tensors[name]
        (one, channels, rows, columns), sizes = tensor.shape, tensor.at((1, 1))
        down, across = (any(axis in str(size) for size in tensor.shape) for axis in "hw")
        is_plain = one == 1 and isinstance(channels, int) and tensor.dtype != "uint8"
        is_plain &= "w" not in str(rows) and "h" not in str(columns) and max(sizes[2:]) <= 4096
        is_symbols = any(stage.symbols == name for stage in self._manifest.stages)
        if not is_plain or (tensor.dtype == "int32" and not is_symbols):
            return numbers(2, math.prod(sizes), 1, down, 1, across)
        return numbers(tensor.dtype == "int32", sizes[1], sizes[2], down, sizes[3], across)

    def _at(self, *names: str) -> bytes:
        return numbers(*(self._places.setdefault(name, len(self._places)) for name in names))

    def _listed(self, names: list[str]) -> bytes:
        return numbers(len(names)) + self._at(*names)

    def _graph(self, name: str) -> bytes:
        self.graphs.append(name)
        graph = self._manifest.graphs[name]
        return self._listed(graph.inputs) + self._listed(graph.outputs)

    def _transform(self, name: str, other: str) -> bytes:
        self.graphs.append(name)
        inputs = self._manifest.graphs[name].inputs
        return numbers(len(inputs), *map([LAMBDA, other].index, inputs))

    def _optional(self, name: str | None, before: bytes = b"") -> bytes:
        return numbers(1) + before + self._graph(name) if name else numbers(0)

    def _stage(self, stage: Stage) -> bytes:
        bins, front = stage.bins, stage.wavefront
        words = self._optional(stage.prior)
        words += numbers(stage.first_table, stage.tables_per_level, bins.count if bins else 0)
        if bins:
            words += struct.pack(
                "<i2f", bins.shifts + 256 * (bins.components - 1), bins.low, bins.step
            )
            words += self._at(stage.guide or "a guide")
        words += numbers(len(front.taps) if front else 0) + self._at(stage.symbols)
        if not front:
            return words
        first = self._manifest.graphs[front.graph]
        words += b"".join(struct.pack("<2i", *tap) for tap in front.taps)
        words += self._at(*first.inputs) + self._graph(front.graph)
        taken = self._manifest.graphs[front.finish].inputs if front.finish else []
        symbols = self._at(*set(taken) - {*first.inputs, *first.outputs})
        return words + self._optional(front.finish, symbols)

    def _priors(self) -> bytes:
        stages = b"".join(map(self._stage, self._manifest.stages))
        return numbers(len(self._manifest.stages)) + stages + self._graph(self._manifest.latent)

    def _syntheses(self) -> bytes:
        m, words = self._manifest, numbers(len(self._manifest.decoders))
        (latent,) = m.graphs[m.latent].outputs
        for decoder in m.decoders:
            words += named(decoder.name) + numbers(decoder.halo // m.align)
            words += self._transform(decoder.graph, latent)
        return words + numbers([decoder.name for decoder in m.decoders].index(m.default_decoder))

    def _encoder(self) -> bytes:
        m = self._manifest
        if not m.analysis:
            return numbers(0)
        words = numbers(1, m.analysis_halo // m.align, m.window, m.epsilon_code, m.gray)
        words += self._transform(m.analysis, IMAGE) + self._listed(m.graphs[m.analysis].outputs)
        for stage in m.stages:
            words += self._graph(stage.target)
            words += struct.pack("<2i", *stage.bright_epsilon_codes or (0, 0))
        return words


def plainly(content: bytes) -> bytes:
    """As a part's records."""
    return numbers(len(content), 0, len(content)) + content if content else numbers(0)
