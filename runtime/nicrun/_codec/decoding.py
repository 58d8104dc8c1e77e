"""From a file to pixels, tile by tile."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._backends.base import Backend, Workspace
from .._errors import NicError, notify
from .._format.bundle import Bundle
from .._format.container import File, epsilon_of
from .._format.manifest import PIXELS, Decoder
from .._format.tiling import Box, Tiling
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
        self._bundle, self._backend, self._file, self.decoder = bundle, backend, file, decoder
        self._manifest, self._header = bundle.manifest, file.header
        self._tiling = Tiling.of(self._manifest, self._header)
        self._whole = backend.whole_decoder(decoder)
        (self._latent,) = self._manifest.graphs[self._manifest.latent].outputs
        self._latents: dict[int, np.ndarray] = {}
        self._stages_read = 0
        if self._header.engine_id != backend.engine_id:
            raise NicError(_wrong_engines(self._header.engine_id, backend))
        try:
            for bins in filter(None, bundle.bins):
                bins.margin(epsilon_of(self._header.epsilon_code))
        except ValueError as error:
            raise NicError(f"the file is malformed: {error}") from None

    def pixels(self) -> np.ndarray:
        """(H, W), or (H, W, C) for C from 2 to 4."""
        header, parts = self._header, self._file.parts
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
        if self._whole and self._header.tile_count == 1:
            self._whole(self._file, np.empty(self._header.shape, np.uint8))
            return
        manifest, box = self._manifest, self._tiling.box(0)
        with self._backend.workspace(box.grid) as space:
            self._read(space, 0)
            if self._header.tile_count == 1:
                space.run([manifest.latent, self.decoder.graph], [PIXELS])
                return
            space.run([manifest.latent], [self._latent])
        window = self._tiling.with_halo(box, 2 * self.decoder.halo)
        with self._backend.workspace(window.grid) as space:
            space.input(self._latent).fill(0)
            chain.set_quality(space, manifest, self._header.quality)
            space.run([self.decoder.graph], [PIXELS])

    @contextmanager
    def synthesised(self, tile: int, fetch: list[str]) -> Iterator[Synthesised]:
        """Run a tile's synthesis. Tiles must be asked for in order."""
        manifest, box = self._manifest, self._tiling.box(tile)
        window = self._tiling.with_halo(box, self.decoder.halo)
        with self._backend.workspace(window.grid) as space:
            if self._header.tile_count == 1:
                self._read(space, 0)
                fetched = space.run([manifest.latent, self.decoder.graph], fetch)
            else:
                self._stitch(tile, window, space.input(self._latent))
                chain.set_quality(space, manifest, self._header.quality)
                fetched = space.run([self.decoder.graph], fetch)
            top, left = (manifest.align * (box[i] - window[i]) for i in (0, 1))
            yield Synthesised(space, fetched, (top, left), box.pixels(manifest.align))

    def _paint(self, tile: int, picture: np.ndarray) -> None:
        with self.synthesised(tile, [PIXELS]) as (_, (pixels,), (top, left), place):
            out = picture[place]
            rgb = pixels[0, top : top + out.shape[0], left : left + out.shape[1]]
            if self._header.gray:
                out[..., 0] = (rgb[..., 0].astype(np.uint16) + rgb[..., 1] + rgb[..., 2] + 1) // 3
            else:
                out[..., :3] = rgb
        if self._header.alpha:
            out[..., -1] = 255

    def _last_reader(self, index: int) -> int:
        """The last tile whose halo reaches into this one."""
        tiling = self._tiling
        return tiling.touching(tiling.with_halo(tiling.box(index), self.decoder.halo))[-1]

    def _stitch(self, tile: int, window: Box, out: np.ndarray) -> None:
        """Fill `out` with the latents under a tile's window, and forget those no longer needed."""
        self._latents = {i: v for i, v in self._latents.items() if self._last_reader(i) >= tile}
        for index in self._tiling.touching(window):
            box = self._tiling.box(index)
            if index not in self._latents:
                with self._backend.workspace(box.grid) as space:
                    self._read(space, index)
                    (latent,) = space.run([self._manifest.latent], [self._latent])
                    self._latents[index] = latent.copy()
            shared = box.overlap(window)
            shared.within(window, out)[...] = shared.within(box, self._latents[index])

    @cached_property
    def _tiles(self) -> list[bytes]:
        return self._file.parts.tiles()

    def _read(self, space: Workspace, index: int) -> None:
        cut = self._file.parts.last_tile_is_cut and index >= len(self._tiles) - 1
        tile = self._tiles[index] if index < len(self._tiles) else b""
        reader = TileReader(self._bundle, self._file, tile, cut)
        chain.walk(self._backend, space, self._manifest, self._header.quality, reader)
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
