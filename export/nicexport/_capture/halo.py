"""Measure how far a transform looks, so that tiles get enough context to leave no seam."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from nicrun._for_export import sample
from nicrun._format.manifest import LAMBDA

from .pieces import LATENT, Chain

WIDEST = 256  # Pixels. A model that looks further gets this much.
_VISIBLE = 0.05 / 255
_FEATURE_TOLERANCE = 1e-3  # Of a feature map's root mean square.

Transform = Callable[[Tensor], Iterable[Tensor]]


def of_analysis(chain: Chain) -> int:
    model, lmbda = chain.model, chain.examples[LAMBDA]
    example = (
        torch.from_numpy(sample.picture(2 * model.align, 2 * model.align)).permute(2, 0, 1)[None]
        / 255
    )

    def analyse(image: Tensor) -> Iterable[Tensor]:
        return model.analyse(image, lmbda).values()

    def tolerance(feature: Tensor) -> float:
        return _FEATURE_TOLERANCE * feature.square().mean().sqrt().item()

    return _reach(analyse, example, model.align, model.align, tolerance)


def of_synthesis(chain: Chain, decoder: str) -> int:
    model, lmbda = chain.model, chain.examples[LAMBDA]
    latent = chain.examples[chain.pieces[LATENT].outputs[":latent"]]

    def synthesise(part: Tensor) -> Iterable[Tensor]:
        return [model.synthesise(part, lmbda, decoder)]

    return _reach(
        synthesise, latent, latent.shape[2] // chain.grid[0], model.align, lambda _: _VISIBLE
    )


def _reach(
    transform: Transform,
    example: Tensor,
    cell: int,
    align: int,
    tolerance: Callable[[Tensor], float],
) -> int:
    """Cut a strip in two, and see how far from the cut the halves differ from the whole."""
    cells = -(-WIDEST // align)
    halo = 0
    for axis in (2, 3):
        strip = example.narrow(5 - axis, 0, cell)
        strip = torch.cat([strip] * (2 * cells), axis).narrow(axis, 0, 2 * cells * cell)
        first, second = (transform(half.contiguous()) for half in strip.chunk(2, axis))
        for whole, a, b in zip(transform(strip.contiguous()), first, second, strict=True):
            error = (whole - torch.cat([a, b], axis)).abs().movedim(axis, 0).reshape(2 * cells, -1)
            for index in (error.amax(1) > tolerance(whole)).nonzero().flatten().tolist():
                halo = max(halo, cells - index, index - cells + 1)
    return halo * align
