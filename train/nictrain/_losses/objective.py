"""A phase's loss, on a training batch and on the held-out pictures."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .._chain.constants import constant
from .._chain.protocol import Model, Rate
from .._chain.walk import walk, walk_halves
from .._recipes.plan import Plan
from .._recipes.table import Phase
from . import perceptual

_DEFAULT_LAMBDA = {"mse": 0.013, "ms-ssim": 16.64, "perceptual": 0.013}
# CompressAI's MS-SSIM lambdas are about 1275 times its MSE ones, which go with 255² MSE. This
# keeps a variable-rate model's range of rates when the distortion changes.
_MS_SSIM_PER_MSE = 1275 / 255**2
_USUAL_RANGE = Rate(0.0018, 0.18)
VALIDATION_QUALITIES = (0.0, 0.25, 0.5, 0.75, 1.0)


class Scores(NamedTuple):
    loss: Tensor  # Each is (B,), but for x_hat.
    bpp: Tensor
    x_hat: Tensor


def _level_weights(model: Model) -> tuple[float, ...]:
    """Levels take the lambdas that their model lists, or a usual range."""
    if not (model._stepped and model.rate):
        return ()
    own, count = getattr(getattr(model, "net", None), "lmbda", None), round(model.rate.high)
    if not isinstance(own, list | tuple) or len(own) != count:
        own = _USUAL_RANGE.at(torch.linspace(0, 1, count)).tolist()
    return tuple(map(float, own))


class Objective(nn.Module):
    def __init__(self, model: Model, plan: Plan, phase: Phase) -> None:
        super().__init__()
        self.model, self._phase = model, phase
        self._settings, self._weights = plan.settings_of(phase), plan.recipe.loss
        self._middle = float(model.rate.at(torch.tensor(0.5))) if model.rate else 1.0
        self._level_weights = _level_weights(model)

    def lambdas(self, fractions: Tensor) -> Tensor:
        """(B,) in 0...1 to (B, 1, 1, 1)."""
        if self.model.rate:
            return self.model.rate.at(fractions).view(-1, 1, 1, 1)
        fixed = self._settings.lmbda or _DEFAULT_LAMBDA[self._settings.distortion]
        return torch.full_like(fractions, fixed).view(-1, 1, 1, 1)

    def draw_cut(self, image: Tensor) -> int | None:
        """The axis along which a training step codes its latents as two tiles, if it does."""
        share = self._settings.tiled_share
        if not share or image.shape[2] % (2 * self.model.align):
            return None
        return int(torch.randint(2, 4, ())) if torch.rand(()) < share else None

    def forward(self, image: Tensor, lmbda: Tensor, cut: int | None = None) -> Scores:
        weights, model = self._weights, self.model
        # With no rate term, nothing before the synthesis learns, so it sees true rounding.
        noisy = self.training and self._phase.rate
        decoders, latent = self._phase.decoders or model.decoders, None
        if priced := model._priced(image, lmbda):
            bits, pictures = priced[0], [priced[1].float()]
            image = image[:, :1].expand_as(image) if model._gray else image
        elif cut:
            bits, latent = walk_halves(model, image, lmbda, noisy, cut)
        else:
            result = walk(model, image, lmbda, noisy)
            bits, latent = result.bits, result.latent
        bpp, weight = bits / image[0, 0].numel(), self._weight(lmbda.flatten())
        if latent is not None:
            pictures = [model.synthesise(latent, lmbda, name).float() for name in decoders]
        distortion = torch.stack(
            [self._distortion(image, x_hat, weight) for x_hat in pictures]
        ).mean(0)
        loss = weight * distortion + weights.rate * bpp * self._phase.rate
        if model.rate and self._settings.balance and not model._stepped:
            loss = loss * (lmbda.flatten() / self._middle) ** -self._settings.balance
        return Scores(loss, bpp, pictures[0])

    def _weight(self, lmbda: Tensor) -> Tensor:
        """Of the distortion."""
        if not self._level_weights:
            return lmbda
        return constant(self._level_weights, lmbda)[lmbda.round().long() - 1]

    def _distortion(self, image: Tensor, x_hat: Tensor, lmbda: Tensor) -> Tensor:
        """(B,), to be weighted by lambda."""
        if self._settings.distortion == "mse":
            return self._weights.mse * (x_hat - image).square().mean((1, 2, 3))
        if self._settings.distortion == "perceptual":
            with torch.autocast(image.device.type, enabled=False):
                return self._weights.mse * perceptual.distortion(image, x_hat, lmbda.flatten())
        from pytorch_msssim import ms_ssim

        with torch.autocast(image.device.type, enabled=False):
            loss = 1 - ms_ssim(x_hat, image, data_range=1, size_average=False)
        return loss * (self._weights.mse * _MS_SSIM_PER_MSE if self.model.rate else 1)

    @torch.no_grad()
    def validate(self, pictures: Sequence[Tensor], device: torch.device) -> list[dict[str, float]]:
        """The mean loss, bpp and PSNR with true rounding, at each of several qualities."""
        self.eval()
        points = []
        for fraction in VALIDATION_QUALITIES if self.model.rate else (0.0,):
            rows = []
            for picture in pictures:
                image = picture[None].to(device) / 255
                image = image[:, :1].expand_as(image) if self.model._gray else image
                loss, bpp, x_hat = self(
                    image, self.lambdas(torch.tensor([fraction], device=device))
                )
                error = ((x_hat.clamp(0, 1) * 255).round() / 255 - image).square().mean()
                rows.append([loss.item(), bpp.item(), -10 * error.clamp_min(1e-10).log10().item()])
            means = torch.tensor(rows).mean(0).tolist()
            points.append(dict(zip(("loss", "bpp", "psnr"), means, strict=True)))
        self.train()
        return points
