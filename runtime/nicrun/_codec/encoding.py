"""From a picture to a file, tile by tile."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from .._backends.base import Backend, Workspace
from .._format import container
from .._format.bundle import Bundle
from .._format.manifest import IMAGE
from .._format.quality import stage_codes
from .._format.tiling import Box, Tiling, choose_tile
from .._images import webp
from .._images.picture import Picture
from . import chain
from .entropy import TileWriter


class Encoding:
    """One picture, ready to be coded at any quality."""

    def __init__(self, bundle: Bundle, backend: Backend, picture: Picture) -> None:
        self.bundle, self.backend, self._picture = bundle, backend, picture
        self._manifest = bundle.manifest
        if self._manifest.gray:
            picture = self._picture = picture.in_gray()
        self._metadata = container.pack_metadata(picture.metadata)
        self._neutral = picture.colour.shape[2] == 3 and picture.is_gray()
        header = self._header(0)
        self.tiling = Tiling.of(self._manifest, header)
        self._boxes = [self.tiling.box(index) for index in range(header.tile_count)]
        self._alpha = [
            webp.pack_alpha(picture.alpha[box.pixels(self._manifest.align)])
            for box in self._boxes
            if picture.alpha is not None
        ]

    def at(self, quality: int) -> bytes:
        def tile(index: int, writer: Callable[[], TileWriter]) -> bytes:
            self.walk(index, quality, party := writer())
            return party.finish()

        return self.file(quality, tile)

    def file(self, quality: int, tile: Callable[[int, Callable[[], TileWriter]], bytes]) -> bytes:
        """`tile` gets each one's index in turn, and what makes a writer for it."""
        fields = self._header(quality)
        header = container.pack_header(fields, self._metadata)
        epsilons = fields.epsilons(len(self._manifest.stages))
        writer = partial(TileWriter, self.bundle, epsilons, zlib.crc32(header), quality)
        tiles = [tile(index, writer) for index in range(len(self._boxes))]
        return container.pack(header, tiles + self._alpha)

    def _header(self, quality: int) -> container.Header:
        height, width, channels = self._picture.colour.shape
        return container.Header(
            self._manifest.model_id,
            width,
            height,
            quality,
            self._manifest.epsilon_code,
            gray=channels == 1,
            alpha=self._picture.alpha is not None,
            tile=choose_tile(self._manifest, width, height),
            engine_id=self.backend.engine_id,
            metadata=self._picture.metadata,
            stage_codes=stage_codes(self._manifest, quality),
            neutral=self._neutral,
        )

    def walk(self, index: int, quality: int, party: chain.Party) -> None:
        """Analyse a tile, and offer the party what there is to round."""
        manifest, backend, box = self._manifest, self.backend, self._boxes[index]
        names = manifest.graphs[manifest.analysis].outputs
        window = self.tiling.with_halo(box, manifest.analysis_halo)
        with backend.workspace(box.grid) as space:
            if window == box:
                self._analyse(space, box, quality, [])
            else:
                with backend.workspace(window.grid) as wide:
                    features = self._analyse(wide, window, quality, names)
                    for name, feature in zip(names, features, strict=True):
                        space.input(name)[...] = box.within(window, feature)
            chain.walk(backend, space, manifest, quality, party, encoding=True)

    def fill(self, image: np.ndarray, window: Box) -> tuple[int, int]:
        """Put a window's pixels in (H, W, 3). Returns the rows and columns that are no padding."""
        part = self._picture.colour[window.pixels(self._manifest.align)]
        height, width, _ = part.shape
        image[:height, :width] = part
        image[:height, width:] = part[:, -1:]
        image[height:] = image[height - 1]
        return height, width

    def _analyse(
        self, space: Workspace, window: Box, quality: int, fetch: list[str]
    ) -> list[np.ndarray]:
        self.fill(space.input(IMAGE)[0], window)
        chain.set_quality(space, self._manifest, quality)
        return space.run([self._manifest.analysis], fetch)
