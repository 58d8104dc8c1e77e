"""From a file to pixels, tile by tile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._backends.base import Backend, Workspace
from .._errors import NicError, notify
from .._format.bundle import Bundle
from .._format.container import File
from .._format.manifest import PIXELS, Decoder
from .._format.quality import to_lambda
from .._format.tiling import Box, Tiling
from .._system.timeline import COPY, timed
from . import chain, lossless
from .entropy import TileReader


class Synthesised(NamedTuple):
    space: Workspace
    fetched: list[np.ndarray]
    corner: tuple[int, int]  # Of the tile within the workspace's pixels, which have a halo.
    place: tuple[slice, slice]  # Of the tile within the picture.


class Decoding:
    """One file on its way through one decoder."""

    def __init__(self, bundle: Bundle, backend: Backend, file: File, decoder: Decoder) -> None:
        self._bundle, self.backend, self._file, self.decoder = bundle, backend, file, decoder
        self._manifest, self._header = bundle.manifest, file.header
        self._tiling = Tiling.of(self._manifest, self._header)
        self._whole = backend.whole_decoder(decoder)
        (self._latent,) = self._manifest.graphs[self._manifest.latent].outputs
        self._latents: dict[int, Any] = {}
        self._tiles: list[bytes] = []
        self._stages_read = 0
        self._in_one_pass = not (self._whole or self._header.tile) and backend.synthesis is backend
        if self._header.engine_id != backend.engine_id:
            raise NicError(_wrong_engines(self._header.engine_id, backend))
        self._epsilons = self._header.epsilons(len(bundle.bins))
        try:
            for bins, epsilon in zip(bundle.bins, self._epsilons, strict=True):
                if bins:
                    bins.margin(epsilon)
        except ValueError as error:
            raise NicError(f"the file is malformed: {error}") from None

    def pixels(self) -> np.ndarray:
        """(H, W), or (H, W, C) for C from 2 to 4."""
        header, parts = self._header, self._file.parts
        if self._in_one_pass and parts.complete and header.is_plain:
            with self.backend.workspace(self._tiling.tile) as space:
                (pixels,) = self._read(
                    space, 0, (self._manifest.latent, self.decoder.graph), (PIXELS,)
                )
                with timed(COPY):
                    return pixels[0, : header.height, : header.width].copy()
        out = np.empty(header.shape, np.uint8)
        if self._whole:
            self._stages_read = self._whole(self._file, out)
        else:
            for index in range(header.tile_count):
                self._paint(index, out)
        if header.alpha:
            lossless.fill(self._file, out)
        if not parts.complete:
            total = header.tile_count * len(self._manifest.stages)
            lost = ", and not all the alpha" * (
                len(parts.alphas()) < header.alpha * header.tile_count
            )
            notify(f"the file is cut short: {self._stages_read} of {total} stages arrived{lost}")
        return out[..., 0] if out.shape[2] == 1 else out

    def rehearse(self) -> None:
        """Do one tile's share of the work, to be timed: its priors, and synthesis with halo."""
        if self._header.tile_count == 1:
            out = np.empty(self._header.shape, np.uint8)
            self._whole(self._file, out) if self._whole else self._paint(0, out)
            return
        box, latent = self._tiling.box(0), self._kept_latent(0)
        window = self._tiling.with_halo(box, 2 * self.decoder.halo)
        with self.backend.synthesis.workspace(window.grid) as space:
            if isinstance(latent, np.ndarray):
                space.input(self._latent).fill(0)
            space.place(self._latent, window, latent, box)
            chain.set_quality(space, self._manifest, self._header.quality)
            space.run([self.decoder.graph], [PIXELS])

    @contextmanager
    def synthesised(self, tile: int, fetch: tuple[str, ...]) -> Iterator[Synthesised]:
        """Run a tile's synthesis. Tiles must be asked for in order."""
        manifest, backend, tiled = self._manifest, self.backend, self._header.tile is not None
        box = window = self._tiling.box(tile) if tiled else self._tiling.whole
        if tiled:
            window = self._tiling.with_halo(box, self.decoder.halo)
            self._gather(tile, window)
        with backend.synthesis.workspace(window.grid) as space:
            if not tiled and backend.synthesis is backend:
                fetched = self._read(space, 0, (manifest.latent, self.decoder.graph), fetch)
            else:
                if tiled:
                    self._stitch(window, space)
                else:
                    self._fill_latent(0, space.input(self._latent))
                chain.set_quality(space, manifest, self._header.quality)
                fetched = space.run([self.decoder.graph], fetch)
            corner = (
                manifest.align * (box.top - window.top),
                manifest.align * (box.left - window.left),
            )
            yield Synthesised(space, fetched, corner, box.pixels(manifest.align))

    def _paint(self, tile: int, picture: np.ndarray) -> None:
        with self.synthesised(tile, (PIXELS,)) as (_, (pixels,), (top, left), place), timed(COPY):
            out = picture[place]
            rgb = pixels[0, top : top + out.shape[0], left : left + out.shape[1]]
            if self._header.gray or self._header.neutral:
                rgb = (rgb[..., :1].astype(np.uint16) + rgb[..., 1:2] + rgb[..., 2:] + 1) // 3
            out[..., :3] = rgb  # Over the alpha of a gray picture too, which is set next.
        if self._header.alpha:
            out[..., -1] = 255

    def _last_reader(self, index: int) -> int:
        """The last tile whose halo reaches into this one."""
        tiling = self._tiling
        return tiling.touching(tiling.with_halo(tiling.box(index), self.decoder.halo))[-1]

    def _gather(self, tile: int, window: Box) -> None:
        """Decode the latents under a tile's window, and forget those no longer needed."""
        self._latents = {i: v for i, v in self._latents.items() if self._last_reader(i) >= tile}
        for index in self._tiling.touching(window):
            if index not in self._latents:
                self._latents[index] = self._kept_latent(index)

    def _stitch(self, window: Box, space: Workspace) -> None:
        for index in self._tiling.touching(window):
            space.place(self._latent, window, self._latents[index], self._tiling.box(index))

    def _kept_latent(self, index: int) -> Any:
        """It stays where the priors run."""
        grid = self._tiling.box(index).grid
        if self.backend.synthesis is not self.backend:
            out = np.empty(self._manifest.tensors[self._latent].at(grid), np.float32)
            self._fill_latent(index, out)
            return out
        with self.backend.workspace(grid) as space:
            self._read(space, index, (self._manifest.latent,), ())
            return space.keep(self._latent)

    def _fill_latent(self, index: int, out: np.ndarray) -> None:
        if in_one_call := self.backend.latent_decoder():
            reader, _ = self._reader(index)
            in_one_call(reader.coder, self._header.quality, out)
            self._count(reader)
            return
        with self.backend.workspace(self._tiling.box(index).grid) as space:
            (out[...],) = self._read(space, index, (self._manifest.latent,), (self._latent,))

    def _reader(self, index: int) -> tuple[TileReader, bool]:
        """With whether the tile is cut short."""
        self._tiles = tiles = self._tiles or self._file.parts.tiles()
        cut = self._file.parts.last_tile_is_cut and index >= len(tiles) - 1
        data = tiles[index] if index < len(tiles) else b""
        return TileReader(self._bundle, self._file, data, cut), cut

    def _read(
        self, space: Workspace, index: int, graphs: tuple[str, ...], fetch: tuple[str, ...]
    ) -> list[np.ndarray]:
        """Take a tile through its stages, and then through these graphs."""
        manifest, quality, (reader, cut) = self._manifest, self._header.quality, self._reader(index)
        if route := not cut and space.route(reader.coder.stages_coded(), graphs, fetch):
            fetched = route(reader.coder, to_lambda(manifest.rate, quality), self._epsilons)
        else:
            chain.walk(self.backend, space, manifest, quality, reader)
            fetched = space.run(graphs, fetch)
        self._count(reader)
        return fetched

    def _count(self, reader: TileReader) -> None:
        self._stages_read += reader.coder.stages_read()
        if self._stages_read == 0:
            raise NicError("too little of the file has arrived: not even its first stage is whole")


def _wrong_engines(needed: str | None, backend: Backend) -> str:
    if needed is None:
        return (
            f"the file needs FP32 priors, and the engines {backend.engine_id} have FP16 ones; "
            "use --backend cpu, or a bundle exported without --prior-precision fp16"
        )
    here = (
        f"the engines {backend.engine_id}" if backend.engine_id else f"the {backend.name} backend"
    )
    return (
        f"the file was made with FP16 priors and is tied to the TensorRT engines {needed}, so "
        f"{here} cannot decode it; use their bundle with --backend tensorrt"
    )
