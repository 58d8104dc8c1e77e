"""What the PyTorch model computes in float64: the answers for the self-check and the probe."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from nicrun import NicError
from nicrun._for_export import quality as _quality
from nicrun._format.manifest import Manifest
from nictrain import Model
from nictrain._for_export import Rounding, ScaleDensity, walk

from .samples import for_model


class Exchange(NamedTuple):
    log_scale: np.ndarray | None
    residual: np.ndarray
    symbols: np.ndarray


@dataclass(frozen=True)
class Reference:
    image: np.ndarray
    quality: int
    exchanges: list[Exchange]  # In the runtime's order.
    pixels: dict[str, np.ndarray]  # (1, H, W, 3) for each decoder.

    @classmethod
    def of(
        cls,
        model: Model,
        manifest: Manifest,
        image: np.ndarray,
        quality: int,
        pixels_too: bool = True,
        rounding: Rounding = torch.round,
        dtype: torch.dtype = torch.float64,
    ) -> "Reference":
        image = for_model(manifest, image)
        x = torch.from_numpy(image).permute(2, 0, 1)[None].to(dtype) / 255
        lmbda = torch.full((1, 1, 1, 1), _quality.to_lambda(manifest.rate, quality)).to(dtype)
        result = walk(model, x, lmbda, rounding=rounding)
        exchanges: list[Exchange] = []
        for stage, own, coded in zip(manifest.stages, model.stages(), result.stages, strict=True):
            if not (coded.residual.abs() < 2**31).all():
                raise NicError(
                    "the model overflows on a sample picture; its weights may be damaged"
                )
            mean, log_scale = coded.prediction
            if log_scale is not None and isinstance(own.density, ScaleDensity):
                log_scale = own.density.guide(mean, log_scale)
            whole = Exchange(
                None if log_scale is None else log_scale.numpy(),
                coded.residual.numpy(),
                coded.symbols.numpy(),
            )
            exchanges += _by_diagonal(whole, stage.wavefront.lag) if stage.wavefront else [whole]
        pixels = {}
        for decoder in model.decoders if pixels_too else ():
            x_hat = model.synthesise(result.latent, lmbda, decoder)
            if not x_hat.isfinite().all():
                raise NicError(f"the decoder {decoder} gives NaN or infinite pixels")
            pixels[decoder] = (x_hat * 255).round().clamp(0, 255).permute(0, 2, 3, 1).byte().numpy()
        return cls(image, quality, exchanges, pixels)

    def as_probe(self) -> bytes:
        parts = []
        for log_scale, _, symbols in self.exchanges:
            if log_scale is not None:
                parts.append(log_scale.astype("<f4").tobytes())
            parts.append(symbols.astype("<i4").tobytes())
        return b"".join(parts + [pixels.tobytes() for pixels in self.pixels.values()])


def _by_diagonal(whole: Exchange, lag: int) -> Iterator[Exchange]:
    assert whole.log_scale is not None
    rows, columns = np.indices(whole.symbols.shape[2:])
    diagonals = columns + lag * rows
    for diagonal in np.unique(diagonals):
        here = np.s_[:, :, None, *np.nonzero(diagonals == diagonal)]
        yield Exchange(whole.log_scale[here], whole.residual[here], whole.symbols[here])
