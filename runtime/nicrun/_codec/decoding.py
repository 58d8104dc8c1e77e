"""From a file to pixels, by the C++ library."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

from .. import _kernels
from .._backends.base import Backend
from .._errors import NicError, notify
from .._format.manifest import Decoder
from .._images import webp
from .._system import forking, timeline
from .request import whole


class View(NamedTuple):
    """What is wanted of a picture. A region is a left, a top, a width and a height."""

    scale: int = 1
    region: tuple[int, int, int, int] = (0, 0, 0, 0)  # With no size, it is all.
    deep: bool = False

    def of(self, file: _kernels.File) -> "tuple[_kernels.View, memoryview, memoryview[Any]]":
        """With room for it: as bytes, and as (H, W), or (H, W, C) for C from 2 to 4."""
        view = _kernels.View(file, self.scale, *self.region, self.deep)
        shape = *view.shape, *[file.channels] * (file.channels > 1)
        room = memoryview(_kernels.buffer(math.prod(shape) * view.sample_bytes))
        kind: Any = {1: "B", 2: "H", 4: "f"}[view.sample_bytes]
        return view, room, room.cast(kind, shape)


WHOLE = View()


def view_of(scale: object, region: object, deep: bool) -> View:
    """From what a user gave. The library sees that it suits the picture."""
    given = tuple(region) if isinstance(region, Iterable) else ()
    is_sound = len(given) == 4 and all(
        isinstance(n, Integral) and 0 <= int(n) < 1 << 30 for n in given
    )
    if region is not None and not (is_sound and given[2] and given[3]):
        cause = f"the region must be a left, a top, a width and a height, not {region!r}"
        raise NicError(cause, "BAD_ARGUMENT")
    left, top, width, height = map(int, given or WHOLE.region)
    return View(whole("the scale", scale, 16), (left, top, width, height), bool(deep))


def _planes_for(file: _kernels.File) -> "memoryview[Any]":
    planes = file.bands, file.height, file.width
    return memoryview(_kernels.buffer(4 * math.prod(planes))).cast("f", planes)


def lossless(file: _kernels.File, wanted: View = WHOLE) -> memoryview:
    view, room, pixels = wanted.of(file)
    _kernels.decode_lossless(file, view, room, webp.decode)
    if not file.complete:
        arrived = len(file.tiles()) - file.last_tile_is_cut
        notify(f"the file is cut short: {arrived} of {file.tile_count} tiles arrived")
    return pixels


def _as_bands(planes: memoryview, sample_type: int) -> memoryview:
    with forking.put_off():
        import numpy as np

        from .._images import bands
    return bands.from_planes(np.asarray(planes), bands.TYPES[sample_type]).data


class Decoding(NamedTuple):
    """One lossy file on its way through one decoder."""

    backend: Backend
    file: _kernels.File
    decoder: Decoder

    def pixels(self, wanted: View = WHOLE) -> memoryview:
        file = self.file
        if file.bands:
            if wanted[:2] != WHOLE[:2]:
                raise NicError("a file of bands has no scale or region", "UNSUPPORTED")
            stages = self.colours(pixels := _planes_for(file))
        else:
            view, room, pixels = wanted.of(file)
            stages = self.colours(room, view)
        if not file.complete:
            each = len(self.backend.bundle.manifest.stages) * (not file.bare) + file.layered
            stages, total = stages + len(file.layers()), file.tile_count * each
            lost = ", and not all the alpha" * (len(file.alphas()) < file.alpha * file.tile_count)
            notify(f"the file is cut short: {stages} of {total} stages arrived{lost}")
        return _as_bands(pixels, file.sample_type) if file.bands else pixels

    def rehearse(self) -> None:
        """Do one tile's share of the work, to be timed."""
        file = self.file
        self.colours(_planes_for(file) if file.bands else WHOLE.of(file)[1], rehearsal=True)

    def colours(
        self, out: memoryview | int, view: _kernels.View | None = None, rehearsal: bool = False
    ) -> int:
        """Into a buffer, or to an address on the GPU. Returns how many stages had arrived.

        With no view, it is the network's own picture under any layers.
        """
        backend, bundle, graph = self.backend, self.backend.bundle, self.decoder.graph
        if backend.synthesis is backend:
            priors = synthesis = backend.device([*bundle.manifest.prior_graphs, graph])
        else:
            priors = backend.device(bundle.manifest.prior_graphs)
            synthesis = backend.synthesis.device([graph])
        where = backend.processor, priors, synthesis, backend.engine_id or ""
        record = timeline.recorder(bundle.graphs)
        return _kernels.decode_colours(
            bundle.model,
            self.decoder.name,
            self.file,
            view,
            out,
            webp.decode,
            *where,
            rehearsal,
            record,
        )
