"""A made-up picture, so that checks and benchmarks need no data."""

import numpy as np


def picture(height: int, width: int, seed: int = 0) -> np.ndarray:
    """RGB uint8 (H, W, 3): a photo's falling spectrum, hard edges, and black and white."""
    random = np.random.RandomState(seed)
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width)) + 1 / 64
    noise = np.fft.irfft2(
        np.fft.rfft2(random.randn(4, height, width)) / frequency**1.3, (height, width)
    )
    noise /= noise.std()
    image = (120 + 40 * noise[0] + 12 * noise[1:]).transpose(1, 2, 0)
    for patch in range(2 + height * width // 4096):
        top, left = random.randint(height), random.randint(width)
        rows, columns = random.randint(2, 40, 2)
        part = image[top : top + rows, left : left + columns]
        part[...] = 255 * patch if patch < 2 else 0.3 * part + random.randint(0, 200, 3)
    return np.asarray(image.round().clip(0, 255), np.uint8, order="C")


def with_bands(rgb: np.ndarray, count: int) -> np.ndarray:
    """That many channels: the three colours, and then those again, each time moved further."""
    return np.dstack([np.roll(rgb[..., band % 3], band // 3, 1) for band in range(count)])
