"""Measure how far a transform looks, so that each part of a picture gets enough context.

The result is in pixels, or None for one that looks at the whole picture.
"""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from nicrun._for_export import sample
from nicrun._format.manifest import LAMBDA

from .pieces import LATENT, Chain, as_input

_REACHES = 256, 1024  # Pixels. The second is tried only if the first is too little.
_VISIBLE = 0.05 / 255
_FEATURE_TOLERANCE = 1e-3  # Of a feature map's root mean square.

Transform = Callable[[Tensor], Iterable[Tensor]]


def of_analysis(chain: Chain) -> int | None:
    model, lmbda = chain.model, chain.examples[LAMBDA]
    example = as_input(model, sample.picture(2 * model.align, 2 * model.align))

    def analyse(image: Tensor) -> Iterable[Tensor]:
        return model.analyse(image, lmbda).values()

    def tolerance(feature: Tensor) -> float:
        return _FEATURE_TOLERANCE * feature.square().mean().sqrt().item()

    return _halo(analyse, example, model.align, model.align, tolerance)


def of_synthesis(chain: Chain, decoder: str) -> int | None:
    model, lmbda = chain.model, chain.examples[LAMBDA]
    latent = chain.examples[chain.pieces[LATENT].outputs[":latent"]]

    def synthesise(part: Tensor) -> Iterable[Tensor]:
        return [model.synthesise(part, lmbda, decoder)]

    cell = latent.shape[2] // chain.grid[0]
    return _halo(synthesise, latent, cell, model.align, lambda _: _VISIBLE)


def _halo(
    transform: Transform,
    example: Tensor,
    cell: int,
    align: int,
    tolerance: Callable[[Tensor], float],
) -> int | None:
    for pixels in _REACHES:
        cells = -(-pixels // align) + 1
        reach = max(_reach(transform, example, cell, cells, axis, tolerance) for axis in (2, 3))
        if reach < cells:
            return reach * align
    return None


def _reach(
    transform: Transform,
    example: Tensor,
    cell: int,
    cells: int,
    axis: int,
    tolerance: Callable[[Tensor], float],
) -> int:
    """Cut a strip in two, and see how many cells from the cut the halves differ from the whole.

    The halves are unlike, or a mean over the picture would be the same for each.
    """
    strip = example.narrow(5 - axis, 0, cell)
    strip = torch.cat([strip] * cells, axis).narrow(axis, 0, cells * cell)
    halves, reach = (strip.contiguous(), (0.5 * strip).contiguous()), 0
    for whole, *parts in zip(*map(transform, (torch.cat(halves, axis), *halves)), strict=True):
        error = (whole - torch.cat(parts, axis)).abs().movedim(axis, 0).reshape(2 * cells, -1)
        for index in (error.amax(1) > tolerance(whole)).nonzero().flatten().tolist():
            reach = max(reach, cells - index, index - cells + 1)
    return reach
