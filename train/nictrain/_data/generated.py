"""Made-up crops with what photos lack: text, charts, flat colour and smooth gradients."""

import functools
import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

Random = np.random.Generator
Colour = tuple[int, ...]

_LETTERS = list(string.ascii_letters + string.digits + "aeinorst" * 6 + " " * 18 + ".,:()%")
_font = functools.cache(ImageFont.load_default)


def crop(photo: np.ndarray, random: Random) -> np.ndarray:
    """As large as `photo`, uint8 (side, side, 3), which some have for their background."""
    side, kind = len(photo), random.integers(5)
    if kind == 0:
        return _gradient(side, random)
    zoom = int(random.integers(1, 3))  # Drawing larger and scaling down smooths the edges.
    size = side * zoom, side * zoom
    image = Image.new("RGB", size, _colour(random))
    if kind == 1:
        image = Image.fromarray(photo).resize(size, Image.Resampling.NEAREST)
    pen = ImageDraw.Draw(image)
    if kind >= 3:
        (_chart if kind == 3 else _shapes)(pen, size[0], random)
    _text(pen, size[0], random, int(random.integers(2, 10) if kind <= 2 else random.integers(3)))
    return np.asarray(image.reduce(zoom))


def _colour(random: Random) -> Colour:
    """Saturated, black or white, or any."""
    options = random.integers(2, size=3) * 255, random.integers(2, size=1).repeat(3) * 255
    return tuple((*options, random.integers(256, size=3))[random.integers(3)].tolist())


def _gradient(side: int, random: Random) -> np.ndarray:
    """Like a clear sky, where bands and blotches show most."""
    corners = random.uniform(0, 255, 3) + random.normal(0, random.uniform(2, 25), (2, 2, 3))
    ramp = np.stack([np.linspace(1, 0, side), np.linspace(0, 1, side)], 1)
    values = np.einsum("yi,xj,ijc->yxc", ramp, ramp, corners, optimize=True)
    return np.asarray(values.round().clip(0, 255), np.uint8)


def _text(pen: ImageDraw.ImageDraw, side: int, random: Random, lines: int) -> None:
    top, colour = random.uniform(-8, side / 2), _colour(random)
    height = int(np.exp(random.uniform(np.log(10), np.log(64))))
    for _ in range(lines):
        colour = _colour(random) if random.random() < 0.3 else colour
        text = "".join(random.choice(_LETTERS, random.integers(4, 40)))
        place = random.uniform(-side / 4, side / 2), top
        pen.text(place, text, colour, _font(height), stroke_width=int(random.random() < 0.2))
        top += height * random.uniform(1.1, 2)


def _chart(pen: ImageDraw.ImageDraw, side: int, random: Random) -> None:
    grid, gap = _colour(random), int(random.integers(12, side // 2 + 13))
    for at in range(int(random.integers(gap)), side, gap):
        pen.line((at, 0, at, side), grid)
        pen.line((0, at, side, at), grid)
    for _ in range(random.integers(1, 4)):
        across = np.linspace(0, side, random.integers(4, 40))
        down = random.uniform(0, side) + random.normal(0, side / 16, len(across)).cumsum()
        points = np.stack([across, down], 1).ravel().tolist()
        pen.line(points, _colour(random), int(random.integers(1, 5)))


def _shapes(pen: ImageDraw.ImageDraw, side: int, random: Random) -> None:
    for _ in range(random.integers(1, 8)):
        corner = random.uniform(-side / 4, side, 2)
        box = [*corner.tolist(), *(corner + np.exp(random.uniform(1, np.log(side), 2))).tolist()]
        (pen.ellipse if random.random() < 0.4 else pen.rectangle)(box, _colour(random))
