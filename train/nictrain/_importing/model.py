"""A researcher's module as a Model. It trains by its own `forward`, and deploys by its trace."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .._chain.protocol import Features, Model, Rate, Stage, State, WavefrontStage
from .._chain.walk import walk
from . import raster_vbr, released
from .cutting import Bound, Cut
from .entropy_models import entropy_models, is_bottleneck, settle_quantiles
from .graph import RefusalError, SizeError, in_order
from .levels import levels_of
from .light import LightSynthesis
from .original import Levels, Original, Result, bits_in, failure, level_arguments, picture_in
from .pictures import picture
from .search import Found, Search

Report = Callable[[str], None]
_ATTEMPTS = 2  # Two values that are both at a tie may be taken for each other.


class Imported(Model):
    straight_through = False

    def __init__(self, net: nn.Module, name: str = "", levels: Levels | None = None) -> None:
        super().__init__()
        self.net: Any = net
        self.name, self.levels = name or type(net).__name__, levels_of(net, levels)
        self.level_count = len(self.levels.values) if self.levels else 1
        if self.level_count > 1:
            self.rate, self._stepped = Rate(1, self.level_count, 1), True
        self.light: LightSynthesis | None = None
        # What `trace` finds. A chain that is written out has no cut.
        self.original: Original | None = None
        self.cut: Cut | None = None
        self.found: Found | None = None

    def trace(self, report: Report = lambda text: None) -> None:
        """Find the chain for the weights as they are now."""
        report("running the model's own code")
        original = self.original = Original(self.net, self.levels)
        self._gray = original.channels == 1
        self.bands = original.channels * (original.channels not in (1, 3))

        def check(cut: Cut | None) -> None:
            self.cut, self.align = cut, cut.align if cut else raster_vbr.ALIGN
            self._require_own_picture(original)

        training = self.training
        try:
            with torch.no_grad():
                self.eval()
                if raster_vbr.is_one(self.net):
                    check(None)
                else:
                    self.found = Search(self.net, original, check, report).run()
        except RefusalError as error:
            self.original = None
            if original.no_coder.startswith(("at ", "the ")):
                error.args = (
                    f"{error}. Its compress and decompress were passed over, "
                    f"as {original.no_coder}",
                )
            raise
        finally:
            self.train(training)

    def add_light_synthesis(self) -> None:
        latent = self._frozen_latent(
            torch.zeros(1, 3, *[self._aligned()] * 2), torch.ones(1, 1, 1, 1)
        )
        stride = self.align // latent.shape[2] if latent.shape[2] == latent.shape[3] else 0
        self.light = LightSynthesis(
            latent.shape[1], stride, self.level_count, 1 if self._gray else 3
        )
        self.decoders = (*self.decoders, "fast")

    def _aligned(self) -> int:
        self._chain()
        return self.align

    def _require_own_picture(self, original: Original) -> None:
        levels = range(self.level_count)
        # The smallest sizes come last: if only they fail, a larger cell will do.
        trials = [((2, 3), levels[0]), *(((2, 2), level) for level in levels[1:])]
        for grid, level in [*trials, ((1, 2), levels[-1]), ((1, 1), levels[0])]:
            height, width = (side * self.align for side in grid)
            for seed in range(_ATTEMPTS):
                image = picture(original.channels, height, width, 10 + seed)
                gap = self._gap(image, level, original.run(image, level))
                if gap <= 0.5:
                    break
            else:
                raise (SizeError if 1 in grid else RefusalError)(
                    f"at {width}x{height}, the traced chain's picture is up to {gap:.0f} levels "
                    f"from that of the model's own {original.name}"
                )

    def _gap(self, image: Tensor, level: int, own: Result) -> float:
        lmbda = torch.full((1, 1, 1, 1), level + 1.0)
        try:
            latent = walk(
                self, image.expand(1, self.bands or 3, -1, -1), lmbda, rounding=own.ties.round
            ).latent
            x_hat = self.synthesise(latent, lmbda, self.decoders[0])
            return (
                255 * (x_hat.clamp(0, 1) - own.picture.clamp(0, 1)).abs().nan_to_num(1).max().item()
            )
        except (RuntimeError, TypeError, IndexError) as error:
            raise SizeError(
                f"at {image.shape[3]}x{image.shape[2]}, the traced chain fails: {failure(error)}"
            ) from error

    def _chain(self) -> Bound | raster_vbr.Chain:
        if self.original is None:
            self.trace()
        assert self.original
        if self.cut is None:
            return raster_vbr.Chain(self.net, list(self.levels.values) if self.levels else [])
        # With their rule for choosing a table, a file is as large as theirs.
        lowest = released.LOWEST_SCALE if released.name_of(self.net) else None
        return Bound(self.cut, self.net, not self.original.no_coder, lowest)

    def analyse(self, image: Tensor, lmbda: Tensor) -> Features:
        return self._chain().analyse(image[:, :1] if self._gray else image, lmbda)

    def stages(self) -> Sequence[Stage | WavefrontStage]:
        return self._chain().stages()

    def latent(self, state: State) -> Tensor:
        return self._chain().latent(state)

    def synthesise(self, latent: Tensor, lmbda: Tensor, decoder: str) -> Tensor:
        light = self.light if decoder == "fast" else None
        x_hat = light(latent, lmbda) if light else self._chain().synthesise(latent, lmbda)
        return torch.cat([x_hat] * 3, 1) if self._gray else x_hat

    def culprit(self, message: str) -> str | None:
        """Where the model uses an operator that another library's error names."""
        cut = self.cut
        if cut is None:
            return None
        for node in in_order(
            [cut.picture, *(n for s in cut.coded for n in (s.target, s.scale, s.mean))]
        ):
            if f"::{node.op.rpartition('.')[2]}'" in message:
                return f"{node.source} uses {node.op}"
        return None

    @torch.no_grad()
    def _frozen_latent(self, image: Tensor, lmbda: Tensor) -> Tensor:
        """A trace is of one picture. A raster scan is given noise, as in its own training."""
        noisy = any(isinstance(stage, WavefrontStage) for stage in self.stages())
        pairs = zip(image.contiguous().split(1), lmbda.split(1), strict=True)
        return torch.cat([walk(self, one, level, noisy).latent for one, level in pairs])

    def _has_new_parts(self, origin: Model) -> bool:
        return self.light is not None and getattr(origin, "light", None) is None

    def train(self, mode: bool = True) -> "Imported":
        super().train(mode)
        self.net.train(mode and self.light is None)
        return self

    @torch.no_grad()
    def _begin(self, images: Tensor) -> None:
        if self.light:
            lmbda = torch.full((len(images[:8]), 1, 1, 1), self.level_count // 2 + 1.0)
            self.light.spread.fill_(self._frozen_latent(images[:8], lmbda).std().clamp_min(1e-3))

    def _priced(self, image: Tensor, lmbda: Tensor) -> tuple[Tensor, Tensor] | None:
        if self.light:
            x_hat = self.synthesise(self._frozen_latent(image, lmbda), lmbda, "fast")
            return image.new_zeros(len(image)), x_hat
        image = image[:, :1] if self._gray else image
        levels = (lmbda.flatten().round().long() - 1).tolist() if self._stepped else [0]
        bits, pictures = [], []
        for part, level in zip(image.chunk(len(levels)), levels, strict=True):
            result = self.net(part, **level_arguments(self.net.forward, self.levels, level))
            if (priced := bits_in(result)) is None:
                raise RefusalError("to be trained, a model's forward must give its 'likelihoods'")
            bits.append(priced)
            pictures.append(picture_in(result, part))
        return torch.cat(bits), torch.cat(pictures).expand(-1, 3, -1, -1)

    def _settle(self, changed: Sequence[Tensor]) -> None:
        moved = set(changed)
        for module in entropy_models(self.net).values():
            if is_bottleneck(module) and not moved.isdisjoint(module.parameters()):
                settle_quantiles(module)
