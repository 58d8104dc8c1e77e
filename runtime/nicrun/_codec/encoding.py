"""From a picture to a file, tile by tile."""

import zlib

import numpy as np

from .._backends.base import Backend, Workspace
from .._format import container
from .._format.bundle import Bundle
from .._format.manifest import IMAGE
from .._format.tiling import Box, Tiling, choose_tile
from .._images import webp
from .._images.picture import Picture
from . import chain
from .entropy import TileWriter


class Encoding:
    """One picture, ready to be coded at any quality."""

    def __init__(self, bundle: Bundle, backend: Backend, picture: Picture) -> None:
        self._bundle, self._backend, self._picture = bundle, backend, picture
        self._manifest = bundle.manifest
        if self._manifest.gray:
            picture = self._picture = picture.in_gray()
        self._metadata = container.pack_metadata(picture.metadata)
        header = self._header(0)
        self._tiling = Tiling.of(self._manifest, header)
        self._boxes = [self._tiling.box(index) for index in range(header.tile_count)]
        self._alpha = [
            webp.pack_alpha(picture.alpha[box.pixels(self._manifest.align)])
            for box in self._boxes
            if picture.alpha is not None
        ]

    def at(self, quality: int) -> bytes:
        header = container.pack_header(self._header(quality), self._metadata)
        seed = zlib.crc32(header)
        tiles = [self._tile(box, quality, seed) for box in self._boxes]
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
            engine_id=self._backend.engine_id,
            metadata=self._picture.metadata,
        )

    def _tile(self, box: Box, quality: int, seed: int) -> bytes:
        manifest, backend = self._manifest, self._backend
        names = manifest.graphs[manifest.analysis].outputs
        window = self._tiling.with_halo(box, manifest.analysis_halo)
        writer = TileWriter(self._bundle, self._bundle.epsilon, seed, quality)
        with backend.workspace(box.grid) as space:
            if window == box:
                self._analyse(space, box, quality, [])
            else:
                with backend.workspace(window.grid) as wide:
                    features = self._analyse(wide, window, quality, names)
                    for name, feature in zip(names, features, strict=True):
                        space.input(name)[...] = box.within(window, feature)
            chain.walk(backend, space, manifest, quality, writer, encoding=True)
        return writer.finish()

    def _analyse(
        self, space: Workspace, window: Box, quality: int, fetch: list[str]
    ) -> list[np.ndarray]:
        part = self._picture.colour[window.pixels(self._manifest.align)]
        height, width, _ = part.shape
        image = space.input(IMAGE)[0]
        image[:height, :width] = part
        image[:height, width:] = part[:, -1:]
        image[height:] = image[height - 1]
        chain.set_quality(space, self._manifest, quality)
        return space.run([self._manifest.analysis], fetch)
