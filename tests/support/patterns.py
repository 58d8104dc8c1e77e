"""Pictures that are drawn, and not photographed."""

import numpy as np
from PIL import Image, ImageDraw

from .pictures import photo


def fine_pattern(seed, height=64, width=64):
    """A checker, stripes or a dither in two colours, whose period is a few pixels."""
    random = np.random.default_rng(seed)
    y, x = np.indices((height, width))
    dither = random.permutation(16).reshape(4, 4)[y % 4, x % 4] < 8
    which = [(y + x) % 2, x % 2, y % 2, (y // 2 + x // 2) % 2, dither, (y + x) // 2 % 2][seed % 6]
    dark = random.integers(100, size=3)
    return np.array([dark, dark + random.integers(60, 156, 3)], np.uint8)[which.astype(int)]


def within_a_photo(pixels, top=32, left=48):
    """The picture, and where `pixels` lie in it."""
    height, width = pixels.shape[:2]
    whole, place = photo(height + 96, width + 128), np.s_[top : top + height, left : left + width]
    whole[place] = pixels
    return whole, place


def page(height=96, width=160):
    """Lines of text, under a coloured bar."""
    image = Image.new("RGB", (width, height), (250, 250, 245))
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 0, width, 14), (30, 90, 200))
    for line, top in enumerate(range(18, height, 13)):
        draw.text((4, top), f"{line * 37}: quick brown foxes jump. " * (width // 90), (20, 20, 20))
    return np.asarray(image)


def stars(dawn=0.0, height=128, width=192):
    """Single pixels on a grainy sky, which `dawn` brightens towards the bottom."""
    random, rows = np.random.default_rng(0), np.arange(height)[:, None, None]
    sky = 10 + dawn * rows * [0.12, 0.15, 0.25] + random.normal(0, 1.5, (height, width, 3))
    count = height * width // 500
    places = random.integers(height, size=count), random.integers(width, size=count)
    sky[places] = random.uniform(80, 255, (count, 1)) * random.uniform(0.7, 1, (count, 3))
    return sky.round().astype(np.uint8)


def desktop(seed, height=192, width=256):
    """Windows on a gradient, and for each pixel whether it is in one."""
    random = np.random.default_rng(seed)
    corners = Image.fromarray(random.integers(60, 200, (2, 2, 3), np.uint8))
    pixels = np.array(corners.resize((width, height), Image.BICUBIC))
    inside = np.zeros((height, width), bool)
    for rows, columns in random.integers(40, 100, (3, 2)):
        top, left = random.integers(height - rows), random.integers(width - columns)
        place = np.s_[top : top + rows, left : left + columns]
        pixels[place], inside[place] = page(rows, 180)[:, :columns], True
    return pixels, inside


def panels(step, height=128, width=192):
    """Flat panels that are `step` levels apart, and whose edges lie within a layer's squares."""
    pixels = page(height, width).copy()
    for index, left in enumerate(range(5, width, 47)):
        pixels[37:, left : left + 47] = 40 + step * (index % 2)
    return pixels
