"""A decode in one call of the C++ library, for a model that is row programs throughout."""

from contextlib import suppress

import numpy as np

from .. import _kernels
from .._errors import NicError
from .._format import native, packing
from .._format.bundle import Bundle
from .._format.container import File
from .._format.manifest import Decoder
from .._system import timeline
from .base import WholeDecoder


def load(bundle: Bundle, decoder: Decoder, processor: _kernels.Processor) -> WholeDecoder | None:
    """None if the library cannot take the model. The chain then runs it, or says what is wrong."""
    manifest, model = bundle.manifest, None
    with suppress(NicError, _kernels.Error):
        model = _kernels.Model(packing.pack(bundle, [decoder]), "")
    if model is None:
        return None
    # By the library's numbers for its steps, of which the last three are negative.
    steps = [stage.prior or stage.symbols for stage in manifest.stages]
    steps += decoder.graph, manifest.latent, timeline.ENTROPY

    def decode(file: File, pixels: np.ndarray) -> int:
        recording = timeline.current.get()
        try:
            stages, times = model.decode(file.parts, pixels, processor, recording is not None)
        except _kernels.Error as error:
            raise native.refusal(error) from None
        if recording is not None:
            recording += [(steps[step], seconds) for step, seconds in times]
        return stages

    return decode
