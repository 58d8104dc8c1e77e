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
