"""SSIMULACRA 2.1, the perceptual metric of Jon Sneyers (Cloudinary), whose constants these are.

It compares two pictures in the XYB colour space at six scales. 90 is about visually lossless, 70 is
high quality and 50 is medium.
"""

import numpy as np

# A row for each scale of X, then of Y, then of B. The columns weigh the mean of three error maps
# (structure, added edges, lost edges), and then their 4-norms.
_WEIGHTS = np.array(
    [
        "0",
        "0.000737661",
        "0",
        "0",
        "0.000779348",
        "0",
        "0",
        "0.000437116",
        "0",
        "1.10417",
        "0.000662848",
        "0.000152316",
        "0",
        "0.00164064",
        "0",
        "1.84225",
        "11.4412",
        "0",
        "0.000798911",
        "0.000176816",
        "0",
        "1.87876",
        "10.9491",
        "0",
        "0.000728935",
        "0.967794",
        "0",
        "0.000140034",
        "0.998177",
        "0.000319498",
        "0.000455099",
        "0",
        "0",
        "0.00136488",
        "0",
        "0",
        "0",
        "0",
        "0",
        "7.46689",
        "0",
        "17.4458",
        "0.00062356",
        "0",
        "0",
        "6.68368",
        "0.000377244",
        "1.02789",
        "225.205",
        "0",
        "0",
        "19.2132",
        "0.00114015",
        "0.00123776",
        "176.393",
        "0",
        "0",
        "24.433",
        "0.285208",
        "0.000448544",
        "0",
        "0",
        "0",
        "34.7791",
        "44.8356",
        "0",
        "0",
        "0",
        "0",
        "0",
        "0",
        "0",
        "0",
        "0.000868056",
        "0",
        "0",
        "0",
        "0",
        "0",
        "0.000531319",
        "0",
        "0.000165338",
        "0",
        "0",
        "0",
        "0",
        "0",
        "0.000417917",
        "0.00172908",
        "0",
        "0.0020827",
        "0",
        "0",
        "8.82698",
        "23.1924",
        "0",
        "95.108",
        "0.986398",
        "0.983438",
        "0.00122864",
        "171.267",
        "0.980786",
        "0",
        "0",
        "0",
        "0.000513006",
        "0",
        "0.000108541",
    ],
    float,
).reshape(3, 6, 6)
_CONES = np.array(
    [[0.3, 0.622, 0.078], [0.23, 0.692, 0.078], [0.24342269, 0.20476744, 0.55180987]], np.float32
)
_CONE_BIAS = 0.0037930733
# What the reference's recursive Gaussian of deviation 1.5 amounts to, from the centre outwards.
_TAPS = (0.264621105, 0.212928592, 0.109335371, 0.036011115, 0.009414367)
_LEVELS = np.arange(256) / 255
_LINEAR = np.where(_LEVELS <= 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4)


def score(original: np.ndarray, decoded: np.ndarray) -> float | None:
    """Of two sRGB pictures, uint8 (H, W, 3). None if a side is under 8 pixels."""
    if min(original.shape[:2]) < 8:
        return None
    a, b = (_LINEAR.astype(np.float32)[x.transpose(2, 0, 1)] for x in (original, decoded))
    scales = []
    while True:
        scales.append([_errors(*planes) for planes in zip(_xyb(a), _xyb(b), strict=True)])
        if len(scales) == 6 or min(a.shape[1:]) < 8:
            break
        a, b = _halved(a), _halved(b)
    # Where a small picture has fewer scales, the reference takes the weights in turn all the same.
    errors = np.array(scales).swapaxes(0, 1).ravel()
    x = 0.95623826 * float(errors @ _WEIGHTS.ravel()[: len(errors)])
    x = 2.32676564 * x - 0.02088452 * x**2 + 6.2484966e-5 * x**3
    return float(100 - 10 * x**0.62763365) if x > 0 else 100.0


def _xyb(linear: np.ndarray) -> tuple[np.ndarray, ...]:
    cones = np.einsum("ij,jhw->ihw", _CONES, linear) + _CONE_BIAS
    long, medium, short = np.cbrt(cones) - _CONE_BIAS ** (1 / 3)
    y = (long + medium) / 2
    return 7 * (long - medium) + 0.42, y + 0.01, short - y + 0.55


def _halved(planes: np.ndarray) -> np.ndarray:
    planes = np.pad(planes, [(0, 0), *((0, size % 2) for size in planes.shape[1:])], "edge")
    rows = planes[:, ::2] + planes[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _blurred(plane: np.ndarray) -> np.ndarray:
    """With zeros beyond the edge."""
    for _ in range(2):
        out = _TAPS[0] * plane
        for shift, tap in enumerate(_TAPS[1:], 1):
            weighted = tap * plane
            out[shift:] += weighted[:-shift]
            out[:-shift] += weighted[shift:]
        plane = out.T
    return plane


def _errors(a: np.ndarray, b: np.ndarray) -> list[float]:
    mean_a, mean_b = _blurred(a), _blurred(b)
    shift = (mean_a - mean_b) ** 2
    spread = _blurred(a * a + b * b) - mean_a**2 - mean_b**2 + 0.0009
    # The variance of the difference, which float32 holds far better than a covariance.
    lost = (_blurred((a - b) ** 2) - shift) / spread
    edges = (1 + np.abs(b - mean_b)) / (1 + np.abs(a - mean_a)) - 1
    maps = [np.maximum(m, 0) for m in (lost + shift - lost * shift, edges, -edges)]
    means = [float(m.mean()) for m in maps]
    return means + [float(np.square(np.square(m)).mean()) ** 0.25 for m in maps]
