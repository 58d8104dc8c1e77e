"""Made-up detail that few photos have, and that a model loses if it has never seen any."""

import numpy as np

Random = np.random.Generator


def crop(photo: np.ndarray, random: Random) -> np.ndarray:
    """`photo`, uint8 (side, side, 3), with one kind of such detail."""
    kinds = _stars, _stars, _stripes, _checker, _halftone, _grain, _grain, _gray
    values = kinds[random.integers(len(kinds))](photo.astype(np.float32), random)
    return np.asarray(values.round().clip(0, 255), np.uint8)


def _between(low: float, high: float, random: Random) -> float:
    """Evenly in the log."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _tint(random: Random) -> np.ndarray:
    return np.ones(3) if random.random() < 0.6 else random.uniform(-0.5, 1, 3)


def _stars(photo: np.ndarray, random: Random) -> np.ndarray:
    side, reach = len(photo), np.arange(-3, 4)
    sky = np.pad(photo * random.uniform(0, 0.25), ((3, 3), (3, 3), (0, 0)))
    for _ in range(round(side**2 * _between(3e-4, 6e-3, random))):
        top, left = random.integers(side, size=2)
        offsets = reach - random.uniform(-0.5, 0.5, (2, 1))
        down, across = np.exp(-0.5 * (offsets / random.uniform(0.35, 1.2)) ** 2)
        colour = _between(20, 400, random) * random.uniform(0.6, 1, 3)
        sky[top : top + 7, left : left + 7] += np.outer(down, across)[..., None] * colour
    return sky[3:-3, 3:-3]


def _wave(side: int, period: float, angle: float, random: Random) -> np.ndarray:
    down, across = np.mgrid[:side, :side]
    along = down * np.sin(angle) + across * np.cos(angle)
    return np.cos(2 * np.pi * (along / period + random.random()))


def _patch(photo: np.ndarray, pattern: np.ndarray, random: Random) -> np.ndarray:
    """A rectangle of the pattern, which is in -1...1. A whole crop of it would rule its batch."""
    size = random.integers(len(photo) // 8, len(photo) // 2, 2)
    top, left = random.integers(len(photo) - size + 1)
    here, contrast = np.s_[top : top + size[0], left : left + size[1]], _between(6, 160, random)
    ground = photo[here] if random.random() < 0.5 else random.uniform(96, 160, 3)
    photo[here] = ground + contrast * pattern[here][..., None] * _tint(random)
    return photo


def _stripes(photo: np.ndarray, random: Random) -> np.ndarray:
    """Or a weave: two sets that cross."""
    upright, period = random.random() < 0.4, _between(2, 10, random)
    angle = random.integers(2) * np.pi / 2 if upright else random.uniform(0, np.pi)
    pattern = _wave(len(photo), round(period) if upright else period, angle, random)
    if random.random() < 0.3:
        pattern = (pattern + _wave(len(photo), period, angle + np.pi / 2, random)) / 2
    return _patch(photo, (pattern * _between(1, 8, random)).clip(-1, 1), random)


def _checker(photo: np.ndarray, random: Random) -> np.ndarray:
    down, across = np.mgrid[: len(photo), : len(photo)] + random.integers(8, size=(2, 1, 1))
    square = random.choice([1, 1, 1, 2, 2, 3, 4, 8])
    return _patch(photo, 1.0 - 2 * ((down // square + across // square) % 2), random)


def _halftone(photo: np.ndarray, random: Random) -> np.ndarray:
    period, angle = _between(3, 9, random), random.uniform(0, np.pi)
    screen = sum(_wave(len(photo), period, angle + turn, random) for turn in (0, np.pi / 2))
    tone = photo.mean(2) / 64 - 2
    return _patch(photo, ((tone + screen) * random.uniform(1, 3)).clip(-1, 1), random)


def _grain(photo: np.ndarray, random: Random) -> np.ndarray:
    noise = random.normal(size=(len(photo) + 1, len(photo) + 1, 3))
    noise = noise[..., :1] + noise * random.uniform(0, 0.8)
    softness = random.uniform(0, 0.8)
    noise = noise[1:] + softness * noise[:-1]
    noise = noise[:, 1:] + softness * noise[:, :-1]
    return photo + noise * (_between(1.5, 8, random) / noise.std())


def _gray(photo: np.ndarray, random: Random) -> np.ndarray:
    return np.repeat(photo.mean(2, keepdims=True), 3, 2)
