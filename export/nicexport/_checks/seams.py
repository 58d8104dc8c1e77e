"""The check that a picture which is cut into parts comes out as the whole one does."""

from collections.abc import Iterator

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, CpuBackend, sample
from nictrain import Model

from . import agreement
from .reference import Reference

SLACK = 10  # Beyond its halo, the analysis may still look a little.


def strips(bundle: Bundle) -> Iterator[tuple[CpuBackend, np.ndarray]]:
    """A wide picture and a tall one, each with a backend that cuts it into several panes."""
    manifest = bundle.manifest
    if manifest.pane == 0:
        return
    unit = -(-64 // manifest.align) * manifest.align
    halo = max(manifest.analysis_halo, *(decoder.halo for decoder in manifest.decoders))
    pane = 3 * halo + unit
    backend = agreement.untiled(bundle, pane)
    yield backend, sample.picture(unit, pane + unit, seed=7)
    yield backend, sample.picture(pane + unit, unit, seed=8)


def check(bundle: Bundle, exact: Model) -> None:
    qualities = bundle.manifest.probe_qualities
    for (backend, image), quality in zip(
        strips(bundle), (qualities[-1], qualities[0]), strict=False
    ):
        reference = Reference.of(exact, bundle.manifest, image, quality)
        for fault in agreement.Comparison(backend, reference, SLACK).faults:
            raise NicError(
                f"a large picture would have a seam: at {image.shape[1]}x{image.shape[0]}, cut "
                f"into parts, {fault}; look for a layer that follows its place in the picture"
            )
