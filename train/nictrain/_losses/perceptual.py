"""Errors that follow the eye, on sRGB pictures (B, 3, H, W) in 0...1.

One is the sum that SSIMULACRA2 (Jon Sneyers, Cloudinary) maps to its score. Alone, it teaches a
model that one metric's blind spots, so the other is a plain squared error in the same colour
space, at several scales, which counts for less where the original is busy.
"""

import functools

import torch
import torch.nn.functional as F
from torch import Tensor

from .._chain.constants import constant

_CONES = ((0.3, 0.622, 0.078), (0.23, 0.692, 0.078), (0.24342269, 0.20476744, 0.55180987))
_CONE_BIAS = 0.0037930733
_OPPONENTS = ((7.0, -7.0, 0.0), (0.5, 0.5, 0.0), (-0.5, -0.5, 1.0))
_TAPS = (0.264621105, 0.212928592, 0.109335371, 0.036011115, 0.009414367)
# For each scale, and X, Y and B: the weights of the structure error's mean, and of the 4-norms of
# the structure error, of added edges and of lost edges. Those under 0.1 are left out, and so are
# the few means of edges, whose weights are all under 1.
_WEIGHTS = (
    ((0, 0, 0, 0), (0, 7.467, 0, 17.446), (0, 0, 0, 0)),
    ((0, 1.104, 0, 0), (0, 6.684, 0, 1.028), (0, 0, 0, 0)),
    ((0, 1.842, 11.441, 0), (225.205, 19.213, 0, 0), (0, 0, 0, 0)),
    ((0, 1.879, 10.949, 0), (176.393, 24.433, 0.285, 0), (0, 8.827, 23.192, 0)),
    ((0, 0, 0.998, 0), (0, 34.779, 44.836, 0), (95.108, 0, 171.267, 0.981)),
)
_SQUARED_WEIGHTS = ((0.1, 1, 0.02), (0.3, 1, 0.1), (0.5, 1, 0.3), (0.5, 1, 0.5), (0, 0, 0))
_MASKING_VARIANCE, _MASKING_REACH = 4e-4, 3


def distortion(image: Tensor, x_hat: Tensor, lmbda: Tensor) -> Tensor:
    """(B,), to stand in for the mean squared error at about the same rate for each lambda."""
    structure, squared = errors(image, x_hat)
    plain = (x_hat - image).square().mean((1, 2, 3))
    by_eye = 0.3 * squared + 2.56e-5 * (lmbda / 0.015) ** -0.25 * structure
    # The highest qualities are for keeping a picture, so there every value comes to count.
    return (0.07 + 3.5 * lmbda**2) * plain + (1 + 2.5 * lmbda) * by_eye


def errors(image: Tensor, x_hat: Tensor) -> tuple[Tensor, Tensor]:
    """SSIMULACRA2's sum, and the masked squared error. Each is (B,)."""
    a, b = _linear(image.contiguous()), _linear(x_hat.contiguous())
    structure = squared = image.new_zeros(image.shape[0])
    for scale, (weights, squared_weights) in enumerate(
        zip(_WEIGHTS, _SQUARED_WEIGHTS, strict=True)
    ):
        if scale:
            a, b = F.avg_pool2d(a, 2), F.avg_pool2d(b, 2)
        planes_a, planes_b = _xyb(a), _xyb(b)
        mask = _visibility(planes_a[1]) if any(squared_weights) else 0
        for x, y, of_plane, weight in zip(
            planes_a, planes_b, weights, squared_weights, strict=True
        ):
            error = (x - y).square()
            squared = squared + weight * (mask * error).mean((1, 2))
            if any(of_plane):
                structure = structure + _structure(x, y, error, of_plane)
    return structure, squared


def _visibility(luma: Tensor) -> Tensor:
    """Of an error. The calmest place nearby decides: texture hides ringing, and a lone edge not."""
    activity = (_blurred(luma * luma) - _blurred(luma).square()).clamp_min(0)
    mask, side = (
        2 * torch.rsqrt(1 + activity.unsqueeze(1) / _MASKING_VARIANCE),
        2 * _MASKING_REACH + 1,
    )
    mask = F.max_pool2d(mask, (side, 1), 1, (_MASKING_REACH, 0))
    return F.max_pool2d(mask, (1, side), 1, (0, _MASKING_REACH)).squeeze(1)


def _linear(x: Tensor) -> Tensor:
    curved = torch.exp(2.4 * torch.log((x.clamp_min(0.04045) + 0.055) / 1.055))
    return curved + (x.clamp_max(0.04045) - 0.04045) / 12.92


def _xyb(linear: Tensor) -> tuple[Tensor, ...]:
    cones = constant(_CONES, linear) @ linear.flatten(2) + _CONE_BIAS
    # Far below black, the root goes on as a line, so that such values are still pulled back.
    floor = _CONE_BIAS / 2
    roots = torch.exp(cones.clamp_min(floor).log() / 3) + 20 * (cones.clamp_max(floor) - floor)
    return (constant(_OPPONENTS, linear) @ roots).view_as(linear).unbind(1)


def _blur(size: int, device: torch.device) -> Tensor:
    """Rows that add up to one, as a crop's edge is no picture's."""
    places = torch.arange(size, device=device)
    distance = (places[:, None] - places).abs().clamp_max(len(_TAPS))
    matrix = constant((*_TAPS, 0), places.float())[distance]
    return matrix / matrix.sum(1, keepdim=True)


_kept_blur = functools.cache(_blur)


def _blurred(x: Tensor) -> Tensor:
    """Matrices are quickest for a crop. A traced graph is for large pictures, of any size."""
    if not torch.jit.is_tracing():
        blur = _blur if torch.compiler.is_compiling() else _kept_blur
        return blur(x.shape[1], x.device).to(x) @ x @ blur(x.shape[2], x.device).to(x).T
    taps, reach = x.new_tensor([*_TAPS[:0:-1], *_TAPS]), len(_TAPS) - 1

    def down(x: Tensor) -> Tensor:
        return F.conv2d(x, taps.view(1, 1, -1, 1), padding=(reach, 0))

    def across(x: Tensor) -> Tensor:
        return F.conv2d(x, taps.view(1, 1, 1, -1), padding=(0, reach))

    rows, columns = x.new_ones(1, 1, x.shape[1], 1), x.new_ones(1, 1, 1, x.shape[2])
    return (across(down(x.unsqueeze(1))) / (down(rows) * across(columns))).squeeze(1)


def _structure(a: Tensor, b: Tensor, error: Tensor, weights: tuple[float, ...]) -> Tensor:
    mean_a, mean_b = _blurred(a), _blurred(b)
    shift = (mean_a - mean_b).square()
    spread = _blurred(a * a + b * b) - mean_a.square() - mean_b.square() + 0.0009
    lost = (_blurred(error) - shift) / spread + shift
    edges = (1 + (b - mean_b).abs()) / (1 + (a - mean_a).abs()) - 1
    total = weights[0] * lost.mean((1, 2))
    for weight, errors in zip(weights[1:], (lost, edges, -edges), strict=True):
        if weight:
            total = total + weight * (errors.relu().square().square().mean((1, 2)) + 1e-24) ** 0.25
    return total
