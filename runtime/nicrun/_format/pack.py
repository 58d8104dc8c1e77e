"""A pack, seen as the bundle that it stands for. Its ONNX graphs are written when they are read."""

import json
import zlib
from pathlib import Path
from typing import Any

from .. import _kernels
from .._errors import NicError
from .._limits import MAX_PACK_BYTES
from . import packing
from .manifest import (
    GRID,
    IMAGE,
    LAMBDA,
    PIXELS,
    SKETCHES,
    Bins,
    Decoder,
    Graph,
    Manifest,
    Rate,
    Stage,
    Tensor,
    Wavefront,
)

DEFLATED = {"probe.bin": "probe", "gradient.onnx": "gradient"}  # The parts that hold these files.


class Pack:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(len(packing.MAGIC))
            if head == packing.MAGIC and path.stat().st_size > MAX_PACK_BYTES:
                raise NicError("it is over the limit of 1 GiB", "BAD_MODEL")
            data = path.read_bytes() if head == packing.MAGIC else head
        self.model = _kernels.Model(data)
        try:
            notes = json.loads(self.model.read("notes")) if self.model.has("notes") else {}
            self._describe({"name": path.stem} | notes, f"{len(data)} {zlib.crc32(data)}")
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
            raise NicError("the model is not valid: its notes are malformed", "BAD_MODEL") from None

    def read(self, name: str) -> bytes:
        part, _, form = name.partition(".")
        if name in DEFLATED:
            return self._inflated(name, self.model.read(part))
        if not form.endswith("onnx"):
            return self.model.read(part)
        from .as_onnx import as_onnx

        return as_onnx(self.model.read(part), self.manifest, part, half=form != "onnx")

    def _inflated(self, name: str, packed: bytes) -> bytes:
        """Its records may borrow, so they are expanded as a part of this pack's own."""
        try:
            records = zlib.decompressobj().decompress(packed, MAX_PACK_BYTES)
        except zlib.error:
            raise NicError(f"its {name} cannot be unpacked", "BAD_MODEL") from None
        return self.model.expand(records)

    def _describe(self, notes: dict[str, Any], digest: str) -> None:
        settings, tensors, graphs, stages, decoders, analysis = self.model.chain()
        model_id, first_id, align, tile, levels, low, high, power, default = settings
        self.graphs = [name for name, _, _ in graphs]
        self.tensors = names = [LAMBDA, GRID, *(f"tensor_{i}" for i in range(2, len(tensors)))]
        names[-2:] = IMAGE, PIXELS
        for index, (_, guide, symbols, _, _, bins, _, _) in enumerate(stages):
            names[symbols] = f"symbols_{index}"
            names[guide] = f"log_scale_{index}" if bins else names[guide]

        def graph(name: str, inputs: list[int], outputs: list[int]) -> Graph:
            parameters, macs, half, wide = notes.get("graphs", {}).get(name, (0, 0, False, False))
            ends = [names[i] for i in inputs], [names[i] for i in outputs]
            files = f"{name}.fp16.onnx" if half else None, f"{name}.rows"
            return Graph(f"{name}.onnx", *ends, int(parameters), float(macs), *files, None, wide)

        def stage(index: int, fields: tuple[Any, ...]) -> Stage:
            prior, guide, symbols, first_table, per_level, bins, front, codes = fields
            finish = front and front[2] is not None and self.graphs[front[2]]
            return Stage(
                None if prior is None else self.graphs[prior],
                f"target_{index}" if analysis else "",
                names[symbols],
                first_table,
                names[guide] if bins else None,
                bins and Bins(*bins),
                front and Wavefront(self.graphs[front[0]], front[1], finish or None),
                per_level,
                codes,
            )

        described = {fields[0]: graph(*fields) for fields in graphs}
        offered = [Decoder(name, f"synthesis_{name}", halo * align) for name, halo in decoders]
        if self.model.version == 1:  # It does not say which is best.
            offered.sort(key=lambda decoder: -len(self.model.read(decoder.graph)))
        files = [
            file for name, one in described.items() if self.model.has(name) for file in one.files
        ]
        files += ["tables.bin", *(file for file, part in DEFLATED.items() if self.model.has(part))]
        files += [f"{name}.bin" for name in SKETCHES if self.model.has(name)]
        halo, window, epsilon_code, gray = analysis or (0, 0, 0, False)
        self.manifest = Manifest(
            name="".join(filter(str.isprintable, notes["name"])),
            model_id=model_id,
            random_weights=bool(notes.get("random_weights")),
            align=align,
            tile=tile,
            window=window,
            epsilon_code=epsilon_code,
            rate=Rate(low, high, power, levels > 0) if low < high else None,
            tensors={name: _tensor(*fields) for name, fields in zip(names, tensors, strict=True)},
            graphs=described,
            analysis="analysis" if analysis else "",
            analysis_halo=halo * align,
            stages=[stage(*numbered) for numbered in enumerate(stages)],
            latent="latent",
            decoders=offered,
            default_decoder=decoders[default][0],
            probe_grid=[min(max(int(n), 1), tile // align) for n in notes.get("probe_grid", ())],
            probe_qualities=[min(max(int(n), 0), 10000) for n in notes.get("probe_qualities", ())],
            files=dict.fromkeys(files, digest),
            first_id=first_id,
            format=self.model.version,
            gray=gray,
            tune=notes.get("tune") if notes.get("tune") in ("perceptual", "psnr") else None,
            gradient_file="gradient.onnx" if "gradient.onnx" in files else None,
            screen=self.model.has("screen"),
            pane=self._setting("pane") * align if self.model.has("pane") else None,
            bands=self._setting("bands") if self.model.has("bands") else 0,
        )

    def _setting(self, part: str) -> int:
        return int.from_bytes(self.model.read(part)[:4], "little")


def _tensor(
    kind: int, opaque: bool, channels: int, height: int, down: bool, width: int, across: bool
) -> Tensor:
    sides: list[int | str] = [f"{height}h" if down else height, f"{width}w" if across else width]
    dtype = ("float32", "int32", "uint8")[kind]
    return Tensor(dtype, [1, *sides, channels] if dtype == "uint8" else [1, channels, *sides])
