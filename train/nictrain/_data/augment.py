"""From a picture (H, W, 3) to a training crop (side, side, 3), both uint8."""

import numpy as np
from PIL import Image

Random = np.random.Generator

SCALES, SCALED_SHARE = (1.2, 2.2), 0.4
OFTEN, SELDOM = 0.4, 0.1  # The shares of crops that get each change of tone.
SATURATION, CONTRAST, BRIGHTNESS, NOISE = (-0.1, 1.1), (0.8, 1.4), (-25, 25), (0, 3)


def at_least(picture: np.ndarray, side: int) -> np.ndarray:
    """A late phase's crops can be larger than the run's."""
    if min(picture.shape[:2]) >= side:
        return picture
    missing = [(0, max(side - size, 0)) for size in picture.shape[:2]]
    return np.pad(picture, [*missing, (0, 0)], "symmetric")


def synthetic_share(augment: str) -> float:
    return 0.02 if augment == "full" else 0


def _crop(picture: np.ndarray, side: int, random: Random) -> np.ndarray:
    picture = at_least(picture, side)
    top, left = (random.integers(size - side + 1) for size in picture.shape[:2])
    return picture[top : top + side, left : left + side]


def flip(picture: np.ndarray, side: int, random: Random) -> np.ndarray:
    """What the papers do."""
    crop = _crop(picture, side, random)
    return crop[:, ::-1] if random.random() < 0.5 else crop


def full(picture: np.ndarray, side: int, random: Random) -> np.ndarray:
    """For small data: scale, orientation and tone, and now and then content that photos lack."""
    made_up = random.random() < synthetic_share("full")
    return synthetic(side, random) if made_up else varied(picture, side, random)


def varied(picture: np.ndarray, side: int, random: Random) -> np.ndarray:
    """In scale, orientation and tone."""
    if random.random() < SCALED_SHARE:
        wide = min(round(side * random.uniform(*SCALES)), *picture.shape[:2])
        image = Image.fromarray(_crop(picture, wide, random))
        picture = np.asarray(image.resize((side, side), Image.Resampling.LANCZOS))
    crop = np.rot90(flip(picture, side, random), int(random.integers(4))).astype(np.float32)
    gray = crop.mean(2, keepdims=True)
    if random.random() < OFTEN:
        crop = gray + (crop - gray) * max(0.0, random.uniform(*SATURATION))
    if random.random() < SELDOM:
        crop = crop[..., random.permutation(3)]
    if random.random() < OFTEN:
        crop = (crop - gray.mean()) * random.uniform(*CONTRAST) + gray.mean()
        crop = crop + random.uniform(*BRIGHTNESS)
    if random.random() < SELDOM:
        crop = crop + random.normal(0, random.uniform(*NOISE), gray.shape)
    return np.asarray(crop.round().clip(0, 255), np.uint8)


def synthetic(side: int, random: Random) -> np.ndarray:
    """Flat and saturated areas, thin lines, and a patch of noise."""

    def colour() -> np.ndarray:
        options = random.integers(2, size=3) * 255, random.integers(2, size=1) * 255
        return (*options, random.integers(256, size=3))[random.integers(3)]

    crop = np.empty((side, side, 3), np.uint8)
    crop[...] = colour()
    for _ in range(random.integers(8)):
        top, left = random.integers(side, size=2)
        rows, columns = np.exp(random.uniform(0, np.log(side), 2)).astype(int)
        part = crop[top : top + rows, left : left + columns]
        part[...] = random.integers(256, size=part.shape) if random.random() < 0.15 else colour()
    return crop
