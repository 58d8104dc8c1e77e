"""From a picture to a file, by the C++ library."""

from collections.abc import Callable, Sequence

import numpy as np

from .. import _kernels
from .._backends.base import Backend
from .._format import container
from .._images import bands, webp
from .._images.picture import Picture

# Fills the last array with a run's symbols. It gets the stage's number, each symbol's log(scale) if
# it has one, and what the encoder would round. The arrays last only for the call.
Hook = Callable[[int, np.ndarray | None, np.ndarray | None, np.ndarray], None]
_ANY_SIZE = 1 << 62


def rounding(stage: int, log_scale: object, target: np.ndarray | None, out: np.ndarray) -> None:
    """The hook that does as an encoder would."""
    assert target is not None
    out[...] = np.rint(target)


def _native(picture: Picture, backend: Backend | None = None) -> _kernels.Picture:
    if backend and backend.bundle.manifest.bands:
        array = picture.colour
        return _kernels.Picture(bands.as_planes(array), bands.TYPES.index(array.dtype.name))
    metadata = container.pack_metadata(picture.metadata)
    return _kernels.Picture(picture.colour, picture.alpha, metadata, webp.encode)


def _device(backend: Backend) -> _kernels.Device:
    """The screen mode looks at what the default decoder makes of the picture."""
    m = backend.bundle.manifest
    seeing = [d.graph for d in m.decoders if m.screen and d.name == m.default_decoder]
    return backend.device([*m.prior_graphs, *m.encoder_graphs, *seeing])


def lossless(picture: Picture, max_bytes: int | None) -> bytes:
    settings = 0, max_bytes or 0, True, _ANY_SIZE, "", False
    return _kernels.encode(_native(picture), None, _kernels.Processor(1), None, *settings)


def encode(
    backend: Backend,
    picture: Picture,
    quality: int,
    max_bytes: int | None = None,
    may_be_exact: bool = False,
    max_pixels: int = _ANY_SIZE,
    may_layer: bool = True,
) -> bytes:
    exactness = None if may_be_exact else False
    settings = quality, max_bytes or 0, exactness, max_pixels, backend.engine_id or "", may_layer
    model, native = backend.bundle.model, _native(picture, backend)
    return _kernels.encode(native, model, backend.processor, _device(backend), *settings)


class Steps:
    """An encode a tile at a time, with symbols of the caller's choice."""

    def __init__(
        self, backend: Backend, picture: Picture, quality: int, layers: Sequence[bytes] = ()
    ) -> None:
        """`layers` are the screen layers of an earlier file of the picture, which are kept."""
        self.backend, self.quality, self.size = backend, quality, picture.colour.shape[:2]
        self.tiles = _kernels.Encoding(
            backend.bundle.model, _native(picture, backend), backend.engine_id or "", layers
        )

    def tile(
        self, index: int, hook: Hook, analyses: bool = True, latent: np.ndarray | None = None
    ) -> bytes:
        """Without `analyses`, the hook gets nothing to round. `latent` is filled."""
        backend, graphs = self.backend, self.backend.bundle.manifest.prior_graphs
        where = backend.processor, _device(backend) if analyses else backend.device(graphs)
        return self.tiles.tile(*where, self.quality, index, hook, analyses, latent)

    def file(self, tiles: list[bytes]) -> bytes:
        return self.tiles.file(self.quality, tiles)
