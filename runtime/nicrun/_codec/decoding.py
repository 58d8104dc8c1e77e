"""From a file to pixels, by the C++ library."""

import math
from typing import Any, NamedTuple

from .. import _kernels
from .._backends.base import Backend
from .._errors import notify
from .._format.manifest import Decoder
from .._images import webp
from .._system import forking, timeline


def room_for(file: _kernels.File) -> "memoryview[Any]":
    """(H, W), or (H, W, C) for C from 2 to 4. Bands are planes of floats."""
    if file.bands:
        planes = file.bands, file.height, file.width
        return memoryview(_kernels.buffer(4 * math.prod(planes))).cast("f", planes)
    shape = file.height, file.width, *[file.channels] * (file.channels > 1)
    return memoryview(_kernels.buffer(file.height * file.width * file.channels)).cast("B", shape)


def lossless(file: _kernels.File) -> memoryview:
    _kernels.decode_lossless(file, pixels := room_for(file), webp.decode)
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

    def pixels(self) -> memoryview:
        file = self.file
        stages = self.colours(pixels := room_for(file))
        if file.alpha:
            _kernels.decode_lossless(file, pixels, webp.decode)
        if not file.complete:
            each = len(self.backend.bundle.manifest.stages) * (not file.bare) + file.layered
            stages, total = stages + len(file.layers()), file.tile_count * each
            lost = ", and not all the alpha" * (len(file.alphas()) < file.alpha * file.tile_count)
            notify(f"the file is cut short: {stages} of {total} stages arrived{lost}")
        return _as_bands(pixels, file.sample_type) if file.bands else pixels

    def rehearse(self) -> None:
        """Do one tile's share of the work, to be timed."""
        self.colours(room_for(self.file), rehearsal=True)

    def colours(self, out: memoryview | int, rehearsal: bool = False) -> int:
        """Into a buffer, or to an address on the GPU. Returns how many stages had arrived."""
        backend, bundle, graph = self.backend, self.backend.bundle, self.decoder.graph
        if backend.synthesis is backend:
            priors = synthesis = backend.device([*bundle.manifest.prior_graphs, graph])
        else:
            priors = backend.device(bundle.manifest.prior_graphs)
            synthesis = backend.synthesis.device([graph])
        where = backend.processor, priors, synthesis, backend.engine_id or ""
        record = timeline.recorder(bundle.graphs)
        return _kernels.decode_colours(
            bundle.model, self.decoder.name, self.file, out, *where, rehearsal, record
        )
