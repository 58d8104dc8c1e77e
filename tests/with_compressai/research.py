"""Small codecs in the idioms of published ones."""

import numpy as np
import torch
import torch.nn.functional as F
from compressai.ans import BufferedRansEncoder, RansDecoder
from compressai.entropy_models import (
    EntropyBottleneck,
    GaussianConditional,
    GaussianMixtureConditional,
)
from compressai.layers import CheckerboardMaskedConv2d, MaskedConv2d
from compressai.models import CompressionModel, Elic2022Official, MeanScaleHyperprior
from torch import nn
from torch.special import ndtr

import nictrain


class Hyperprior(CompressionModel):
    """It has only `forward`. Subclasses change how y is coded."""

    def __init__(self, width=8, colours=3, outputs=2):
        super().__init__()
        self.g_a, self.g_s = (
            nn.Conv2d(colours, width, 8, 8),
            nn.ConvTranspose2d(width, colours, 8, 8),
        )
        self.h_a, self.h_s = nn.Conv2d(width, 4, 4, 4), nn.ConvTranspose2d(4, outputs * width, 4, 4)
        self.entropy_bottleneck = EntropyBottleneck(4)
        self.gaussian_conditional = GaussianConditional(None)

    def code(self, y, hyper):
        scales, means = hyper.chunk(2, 1)
        return self.gaussian_conditional(y, F.softplus(scales) + 1, means)

    def forward(self, x):
        y = self.g_a(x)
        z_hat, z_mass = self.entropy_bottleneck(self.h_a(y))
        y_hat, y_mass = self.code(y, self.h_s(z_hat))
        return {"x_hat": self.g_s(y_hat), "likelihoods": {"y": y_mass, "z": z_mass}}


class Gray(Hyperprior):
    def __init__(self):
        super().__init__(colours=1)


class Filtered(MeanScaleHyperprior):
    """The `compress` that it inherits knows nothing of the filter."""

    def __init__(self):
        super().__init__(8, 8)
        self.filter = nn.Conv2d(3, 3, 3, padding=1)

    def forward(self, x):
        result = super().forward(x)
        return result | {"x_hat": self.filter(result["x_hat"])}


class DimmedElic(Elic2022Official):
    """Its training `forward` prices both colours of each checkerboard at once."""

    def __init__(self):
        super().__init__(8, 12, [4, 8])

    def forward(self, x):
        result = super().forward(x)
        return result | {"x_hat": 0.9 * result["x_hat"]}


class Mixture(Hyperprior):
    def __init__(self):
        super().__init__(outputs=6)
        self.gaussian_conditional = GaussianMixtureConditional(K=2)

    def code(self, y, hyper):
        scales, means, logits = hyper.chunk(3, 1)
        weights = logits.unflatten(1, (2, -1)).softmax(1).flatten(1, 2)
        return self.gaussian_conditional(y, scales.abs() + 1, means, weights)


class StackedDensity(nn.Module):
    @nictrain.likelihood
    def forward(self, inputs, scales, means, weights):
        upper, lower = (ndtr((inputs[:, None] - means + end) / scales) for end in (0.5, -0.5))
        return ((upper - lower) * weights).sum(1)


class StackedMixture(Hyperprior):
    """Its components have an axis of their own."""

    def __init__(self):
        super().__init__(outputs=6)
        self.gaussian_conditional = StackedDensity()

    def code(self, y, hyper):
        scales, means, logits = (x.unflatten(1, (2, -1)) for x in hyper.chunk(3, 1))
        given = y.round(), scales.abs() + 1, means, logits.softmax(1)
        return given[0], self.gaussian_conditional(*given)


class RasterMixture(Hyperprior):
    """Two masked convolutions, and a mixture that is spelled out."""

    def __init__(self):
        super().__init__()
        self.near, self.far = MaskedConv2d(8, 8, 3, padding=1), MaskedConv2d(8, 8, 5, padding=2)
        self.head = nn.Conv2d(32, 40, 1)

    def code(self, y, hyper):
        y_hat = self.gaussian_conditional.quantize(y, "noise" if self.training else "dequantize")
        *parts, logit = self.head(torch.cat([hyper, self.near(y_hat), self.far(y_hat)], 1)).chunk(
            5, 1
        )
        one, two = (
            self.gaussian_conditional(y, s.abs() + 1, m)[1] for s, m in (parts[:2], parts[2:])
        )
        return y_hat, logit.sigmoid() * one + (1 - logit.sigmoid()) * two


class UnfoldedRaster(Hyperprior):
    """It cuts out each position's neighbours, and masks those."""

    def __init__(self):
        super().__init__()
        self.attend = nn.Linear(8, 16)

    def code(self, y, hyper):
        y_hat = self.gaussian_conditional.quantize(y, "noise" if self.training else "dequantize")
        around = F.unfold(y_hat, 3, padding=1).view(8, 9, -1).permute(2, 1, 0)
        seen = self.attend(around * (torch.arange(9) < 4).view(9, 1)).tanh().mean(1)
        return y_hat, super().code(y_hat, hyper + seen.T.reshape(hyper.shape))[1]


class OnePassCheckerboard(Hyperprior):
    def __init__(self):
        super().__init__()
        self.context = CheckerboardMaskedConv2d(8, 16, 3, padding=1)

    def code(self, y, hyper):
        y_hat = y + (y.round() - y).detach()
        context = self.context(y_hat)
        context[..., 0::2, 1::2] = context[..., 1::2, 0::2] = 0
        return y_hat, super().code(y_hat, hyper + context)[1]


class MaskedPasses(Hyperprior):
    """Each pass rounds and prices everything, and then keeps half."""

    def __init__(self):
        super().__init__()
        self.context = nn.Conv2d(8, 16, 3, padding=1)

    def code(self, y, hyper):
        mask = torch.eye(2).repeat(y.shape[2] // 2, y.shape[3] // 2)
        first, first_mass = super().code(y, hyper)
        second, second_mass = super().code(y, hyper + self.context(first * mask))
        return first * mask + second * (1 - mask), torch.where(mask > 0, first_mass, second_mass)


class KeptMask(Hyperprior):
    """It makes its mask again only when the size changes."""

    mask = torch.zeros(0, 0)

    def code(self, y, hyper):
        if self.mask.shape != y.shape[2:]:
            self.mask = torch.eye(2).repeat(y.shape[2] // 2, y.shape[3] // 2)
        return super().code(y, hyper + self.mask)


class Pooled(Hyperprior):
    """Its pooling is coarser than anything that it codes."""

    def code(self, y, hyper):
        return super().code(y, hyper + F.interpolate(F.avg_pool2d(hyper, 8), scale_factor=8.0))


class Windows(nn.Module):
    """Attention within shifted windows, with a mask that it keeps from one call to the next."""

    def __init__(self, width):
        super().__init__()
        self.norm, self.qkv, self.mask = nn.LayerNorm(width), nn.Linear(width, 3 * width), {}

    def forward(self, x):
        _, channels, height, width = x.shape

        def cut(t):
            t = t.view(height // 4, 4, width // 4, 4, -1).transpose(1, 2)
            return t.reshape(int(np.ceil(height * width / 16)), 16, -1)

        if (height, width) not in self.mask:
            regions = torch.zeros(height, width, 1)
            regions[-2:] += 1
            regions[:, -2:] += 2
            self.mask[height, width] = (cut(regions) != cut(regions).transpose(1, 2)) * -100.0
        tokens = self.qkv(self.norm(x.roll((-2, -2), (2, 3)).permute(0, 2, 3, 1)))
        q, k, v = cut(tokens[0]).chunk(3, -1)
        mixed = (q @ k.transpose(-2, -1) + self.mask[height, width]).softmax(-1) @ v
        mixed = mixed.view(height // 4, width // 4, 4, 4, channels).permute(4, 0, 2, 1, 3)
        return x + mixed.reshape(x.shape).roll((2, 2), (2, 3))


class Slices(Hyperprior):
    """Channel slices with latent residual prediction, coded through lists, with a GPU in mind."""

    def __init__(self):
        super().__init__()
        self.h_a = nn.Sequential(Windows(8), self.h_a)
        self.g_s = nn.Sequential(Windows(8), self.g_s)
        self.priors = nn.ModuleList(nn.Conv2d(16 + 4 * i, 8, 3, padding=1) for i in range(2))
        self.lrp = nn.ModuleList(nn.Conv2d(4, 4, 3, padding=1) for _ in range(2))

    def _walk(self, hyper, take):
        done = []
        for index, (prior, lrp) in enumerate(zip(self.priors, self.lrp, strict=True)):
            scales, means = prior(torch.cat([hyper, *done], 1)).chunk(2, 1)
            part = take(index, scales.abs() + 1, means)
            part += 0.5 * torch.tanh(lrp(part))
            done.append(part)
        return torch.cat(done, 1)

    def code(self, y, hyper):
        masses = []

        def take(index, scales, means):
            masses.append(self.gaussian_conditional(y.chunk(2, 1)[index], scales, means)[1])
            residual = y.chunk(2, 1)[index] - means
            return residual.round() - residual.detach() + residual + means

        return self._walk(hyper, take), torch.cat(masses, 1)

    def _tables(self):
        model = self.gaussian_conditional
        return model.quantized_cdf.tolist(), model.cdf_length.tolist(), model.offset.tolist()

    def compress(self, x):
        torch.cuda.synchronize()
        y, symbols, indexes = self.g_a(x.to("cuda")), [], []
        z = self.h_a(y)
        z_strings = self.entropy_bottleneck.compress(z)

        def take(index, scales, means):
            whole = self.gaussian_conditional.quantize(y.chunk(2, 1)[index], "symbols", means)
            symbols.extend(whole.flatten().tolist())
            indexes.extend(self.gaussian_conditional.build_indexes(scales).flatten().tolist())
            return whole + means

        self._walk(self.h_s(self.entropy_bottleneck.decompress(z_strings, z.shape[2:])), take)
        encoder = BufferedRansEncoder()
        encoder.encode_with_indexes(symbols, indexes, *self._tables())
        return {"strings": [[encoder.flush()], z_strings], "shape": z.shape[2:]}

    def decompress(self, strings, shape):
        decoder = RansDecoder()
        decoder.set_stream(strings[0][0])

        def take(index, scales, means):
            indexes = self.gaussian_conditional.build_indexes(scales).flatten().tolist()
            values = decoder.decode_stream(indexes, *self._tables())
            return torch.Tensor(values).cuda().view(means.shape) + means

        hyper = self.h_s(self.entropy_bottleneck.decompress(strings[1], shape))
        return {"x_hat": self.g_s(self._walk(hyper, take)).clamp_(0, 1)}


class Laplace(Hyperprior):
    class Conditional(GaussianConditional):
        def _standardized_cumulative(self, x):
            return 0.5 - 0.5 * x.sign() * torch.expm1(-x.abs())

    def __init__(self):
        super().__init__()
        self.gaussian_conditional = self.Conditional(None)


class Gains(Hyperprior):
    """Its rate is a number, and only the user knows which to use."""

    def forward(self, x, gain=1.0):
        y = self.g_a(x) * gain
        z_hat, z_mass = self.entropy_bottleneck(self.h_a(y))
        y_hat, y_mass = self.code(y, self.h_s(z_hat))
        return {"x_hat": self.g_s(y_hat / gain), "likelihoods": {"y": y_mass, "z": z_mass}}


class Peeking(Hyperprior):
    def __init__(self):
        super().__init__()
        self.peek = nn.Conv2d(8, 16, 3, padding=1)

    def code(self, y, hyper):
        return super().code(y, hyper + self.peek(y))


class Skipping(Hyperprior):
    def code(self, y, hyper):
        y_hat, mass = super().code(y, hyper)
        return y_hat + 0.1 * y, mass


class FrozenSize(Hyperprior):
    def code(self, y, hyper):
        return super().code(y.view(1, 8, 32, 32), hyper)


class Branching(Hyperprior):
    def code(self, y, hyper):
        if y.abs().max() > 1e4:
            y = y / 2
        return super().code(y, hyper)


class Exotic(Hyperprior):
    def code(self, y, hyper):
        return super().code(y, torch.special.i0e(hyper))


class TwoLatents(nn.Module):
    """Luma and chroma have a latent and a synthesis each, and first meet in the picture."""

    def __init__(self):
        super().__init__()
        self.g_a = nn.ModuleList([nn.Conv2d(1, 6, 8, 8), nn.Conv2d(2, 4, 16, 16)])
        self.g_s = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(n, 8, 3, padding=1), nn.ReLU(), nn.ConvTranspose2d(8, out, 8, 8)
            )
            for n, out in ((6, 1), (4, 2))
        )
        self.bottlenecks = nn.ModuleList(EntropyBottleneck(n) for n in (6, 4))

    def forward(self, x):
        parts = zip(self.bottlenecks, self.g_a, x.split([1, 2], 1), strict=True)
        (luma, first), (chroma, second) = (code(g_a(part)) for code, g_a, part in parts)
        chroma = F.interpolate(self.g_s[1](chroma), scale_factor=2.0, mode="bilinear")
        x_hat = torch.cat([0.5 + 0.2 * self.g_s[0](luma), chroma], 1)
        return {"x_hat": x_hat, "likelihoods": {"luma": first, "chroma": second}}


class Awkward(Hyperprior):
    """It holds a compiled coder, fills a mask with True, inverts a weight, and filters by FFT."""

    def __init__(self):
        super().__init__()
        self.coder, self.mix = BufferedRansEncoder(), nn.Parameter(torch.eye(8) + 0.1)
        self.spectrum = nn.Parameter(torch.rand(8, 1, 4, 1, 3, 2))

    def code(self, y, hyper):
        y_hat, mass = super().code(y, hyper)
        edge = torch.zeros(y.shape[2:], dtype=torch.bool)
        edge[-1] = True
        windows = y_hat.masked_fill(edge, 0).unflatten(3, (-1, 4)).unflatten(2, (-1, 4))
        filtered = torch.fft.rfft2(windows, dim=(3, 5)) * torch.view_as_complex(self.spectrum)
        y_hat = torch.fft.irfft2(filtered, (4, 4), (3, 5)).reshape(y.shape)
        return F.conv2d(y_hat, self.mix.inverse()[..., None, None]), mass


class GroupedSlices(Hyperprior):
    """One call predicts every slice, and a shift makes that causal."""

    def __init__(self):
        super().__init__()
        self.context = nn.Conv2d(8, 8, 3, padding=1, groups=4)

    def code(self, y, hyper):
        scales, start = hyper.chunk(2, 1)
        means = self.context(torch.cat([start[:, :2], y.round()[:, :-2]], 1))
        return y.round(), self.gaussian_conditional(y, scales.abs() + 1, means)[1]


class CoarseFirst(Hyperprior):
    """It has its own density, and takes a quarter of the positions out to round them first."""

    def __init__(self):
        super().__init__()
        del self.gaussian_conditional
        self.context = nn.Conv2d(8, 8, 3, padding=1)

    @nictrain.likelihood
    def logistic(self, values, width):
        return ((values + 0.5) / width).sigmoid() - ((values - 0.5) / width).sigmoid()

    def code(self, y, hyper):
        rows, columns = y.shape[2] // 2, y.shape[3] // 2
        mask = torch.tensor([[True, False], [False, False]]).repeat(1, 8, rows, columns)

        def placed(part):
            whole = torch.zeros_like(y)
            whole[mask] = part.flatten()
            return whole

        first, widths = (
            x.masked_select(mask).view(1, 8, rows, columns) for x in (y, hyper[:, :8].abs() + 1)
        )
        known = placed(first.round())
        rest = y * ~mask
        widths = placed(widths) + (self.context(known).abs() + 1) * ~mask
        return known + rest.round(), self.logistic((placed(first) + rest).round(), widths)


class ScaledRaster(MeanScaleHyperprior):
    """Its levels are spelled unevenly, and by default its forward goes position by position."""

    def __init__(self):
        super().__init__(8, 8)
        self.context = MaskedConv2d(8, 16, 3, padding=1)
        self.Gain = nn.Parameter(torch.tensor([1.0, 2.0]))

    def _priors(self, hyper, y_hat, gain):
        scales, means = (hyper + 0.3 * self.context(y_hat)).chunk(2, 1)
        return (scales.abs() + 1) * gain, means * gain

    def forward(self, x, s=0, at_once=False):
        gain, y = self.Gain[s].abs() if s else self.Gain[0], self.g_a(x)
        z_hat, z_mass = self.entropy_bottleneck(self.h_a(y))
        hyper, y_hat = self.h_s(z_hat), (y * gain).round() / gain
        if not at_once:
            for row, column in np.ndindex(y.shape[2:]):
                here = np.s_[..., row : row + 1, column : column + 1]
                scale, mean = (part[here] for part in self._priors(hyper, y_hat, gain))
                y_hat[here] = self.gaussian_conditional(y[here] * gain, scale, mean)[0] / gain
        scales, means = self._priors(hyper, y_hat, gain)
        y_mass = self.gaussian_conditional(y * gain - means, scales)[1]
        return {"x_hat": self.g_s(y_hat), "likelihoods": {"y": y_mass, "z": z_mass}}


class ExtraArgument(MeanScaleHyperprior):
    """Its `decompress` requires what its `compress` has a default for."""

    def __init__(self):
        super().__init__(8, 8)

    def compress(self, x, scale=0):
        return super().compress(x)

    def decompress(self, strings, shape, scale):
        return super().decompress(strings, shape)
