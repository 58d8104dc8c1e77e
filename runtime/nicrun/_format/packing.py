"""A bundle's decoding side as one file for the C library, as docs/format.md lays it out."""

import struct
import zlib
from collections.abc import Sequence

from .._errors import NicError
from .bundle import Bundle
from .manifest import GRID, LAMBDA, Decoder, Manifest, Rate, Stage

_MAGIC, _VERSION = b"\x89NIM", 1
SUFFIX = ".nicm"


def obstacle(manifest: Manifest, decoder: Decoder) -> str | None:
    """Why a model cannot be packed with this decoder."""
    for name in (*manifest.prior_graphs, decoder.graph):
        graph = manifest.graphs[name]
        if not graph.program_file:
            return f"{name} is no row program" + (
                f": {graph.no_program}" if graph.no_program else ""
            )
    return None


def _numbers(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)


def _part(content: bytes) -> bytes:
    return b"".join([_numbers(len(content)), content, struct.pack("<I", zlib.crc32(content))])


class _Chain:
    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self._manifest = bundle, bundle.manifest
        self.tensors, self.programs = {LAMBDA: 0, GRID: 1}, list[bytes]()

    def places(self, *names: str) -> bytes:
        return _numbers(*(self.tensors.setdefault(name, len(self.tensors)) for name in names))

    def graph(self, name: str) -> bytes:
        graph = self._manifest.graphs[name]
        self.programs.append(self._bundle.read(graph.program_file or ""))
        return b"".join(_numbers(len(x)) + self.places(*x) for x in (graph.inputs, graph.outputs))

    def optional(self, name: str | None, before: bytes = b"") -> bytes:
        return _numbers(1) + before + self.graph(name) if name else _numbers(0)

    def stage(self, stage: Stage) -> bytes:
        bins, front = stage.bins, stage.wavefront
        words = self.optional(stage.prior)
        words += _numbers(stage.first_table, stage.tables_per_level, bins.count if bins else 0)
        if bins and stage.guide:
            words += struct.pack("<i2f", bins.shifts, bins.low, bins.step) + self.places(
                stage.guide
            )
        words += _numbers(len(front.taps) if front else 0) + self.places(stage.symbols)
        if not front:
            return words
        first = self._manifest.graphs[front.graph]
        words += _numbers(*(offset for tap in front.taps for offset in tap))
        words += self.places(*first.inputs) + self.graph(front.graph)
        taken = self._manifest.graphs[front.finish].inputs if front.finish else []
        symbols = self.places(*set(taken) - {*first.inputs, *first.outputs})
        return words + self.optional(front.finish, symbols)

    def tensor(self, name: str) -> bytes:
        tensor = self._manifest.tensors[name]
        one, channels, rows, columns = tensor.shape
        if one != 1 or not isinstance(channels, int) or "w" in str(rows) or "h" in str(columns):
            raise NicError(f"the model cannot be packed: its tensor {name} is no map")
        _, _, height, width = tensor.at((1, 1))
        sides = height, isinstance(rows, str), width, isinstance(columns, str)
        return _numbers(tensor.dtype == "int32", channels, *sides)


def pack(bundle: Bundle, decoders: Sequence[Decoder]) -> bytes:
    """The first decoder is the default. A pack may end after any of them."""
    manifest, chain = bundle.manifest, _Chain(bundle)
    for decoder in decoders:
        if fault := obstacle(manifest, decoder):
            raise NicError(f"the model cannot be packed: {fault}")
    steps = [_numbers(len(manifest.stages)), *map(chain.stage, manifest.stages)]
    steps.append(chain.graph(manifest.latent))
    rate = manifest.rate or Rate(1, 1, 0)
    head = [
        bytes.fromhex(manifest.model_id + (manifest.first_id or manifest.model_id)),
        _numbers(manifest.align, manifest.tile, int(rate.high) * rate.stepped),
        struct.pack("<3di", rate.low, rate.high, rate.power, len(chain.tensors)),
        *map(chain.tensor, chain.tensors),
    ]
    parts = [b"".join(head + steps), bundle.read("tables.bin"), *chain.programs]
    for decoder in decoders:
        graph, name = manifest.graphs[decoder.graph], decoder.name.encode()
        inputs = (len(graph.inputs), *(tensor != LAMBDA for tensor in graph.inputs))
        described = _numbers(len(name)) + name + _numbers(decoder.halo // manifest.align, *inputs)
        parts.append(described + bundle.read(graph.program_file or ""))
    return b"".join([_MAGIC, _numbers(_VERSION), *map(_part, parts)])


def pack_all(bundle: Bundle) -> bytes:
    """With each decoder that can be packed, the default first."""
    manifest = bundle.manifest
    decoders = sorted(manifest.decoders, key=lambda d: d.name != manifest.default_decoder)
    return pack(bundle, [d for d in decoders if not obstacle(manifest, d)] or decoders)
