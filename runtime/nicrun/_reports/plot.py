"""The rate-distortion plot, as SVG, so that the runtime needs no plotting library."""

import math
from collections.abc import Collection, Iterable
from html import escape
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .bd_rate import Curve, pchip

_LEFT, _LEGEND_ROW = 52, 21
WIDE, NARROW = (620, 440), (290, 300)  # The frame's sides.
_OUR_COLOURS = ("#c1121f", "#f77f00", "#6a040f", "#e0a800", "#d6336c", "#111111")
_COLOURS = ("#6c757d", "#2a9d8f", "#1d4ed8", "#7b2cbf", "#8a5a44", "#0096c7", "#6a994e", "#d16ba5")
_DASHES = ("", "7 4", "2 3")


class Pen(NamedTuple):
    colour: str
    dash: str
    width: float

    def __str__(self) -> str:
        stroke = f'stroke="{self.colour}" stroke-width="{self.width}"'
        return f'fill="none" {stroke} stroke-dasharray="{self.dash}"'


def pens(names: Iterable[str], ours: Collection[str]) -> dict[str, Pen]:
    bold = cycle(Pen(colour, dash, 2.5) for dash in _DASHES for colour in _OUR_COLOURS)
    thin = cycle(Pen(colour, dash, 1.3) for dash in _DASHES for colour in _COLOURS)
    return {name: next(bold if name in ours else thin) for name in names}


def _ticks(low: float, high: float, length: int) -> np.ndarray:
    rough = (high - low) * 45 / length
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * n for n in (1, 2, 5, 10) if unit * n >= rough)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _text(x: float, y: float, content: str, more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {more}>{escape(content)}</text>'


def rate_distortion(
    title: str,
    axis: str,
    curves: dict[str, Curve],
    ours: Collection[str],
    size: tuple[int, int] = WIDE,
) -> str:
    """The axes frame our curves. With a single point, they frame the first other curve too.

    One with no title has no legend either, as it is for a page that has both.
    """
    (width, height), top = size, 44 if title else 10
    framed = [curves[name] for name in ours if name in curves]
    if len(framed[0].bpp) == 1:
        framed += [curve for name, curve in curves.items() if name not in ours][:1]
    right = 1.05 * max(max(curve.bpp) for curve in framed)
    low = math.floor(min(min(curve.scores) for curve in framed) - 1)
    high = math.ceil(max(max(curve.scores) for curve in framed) + 1)

    def place(bpp: float, score: float) -> tuple[float, float]:
        return _LEFT + bpp / right * width, top + (high - score) / (high - low) * height

    frame = f'x="{_LEFT}" y="{top}" width="{width}" height="{height}"'
    middle = 'text-anchor="middle"'
    parts = [
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<clipPath id="frame-{width}-{top}"><rect {frame}/></clipPath>',
        _text(_LEFT, 26, title, 'font-size="16" font-weight="bold"'),
        _text(_LEFT + width / 2, top + height + 40, "bits per pixel", middle),
        _text(-top - height / 2, 14, axis, f'{middle} transform="rotate(-90)"'),
    ]
    for bpp in _ticks(0, right, width):
        x, y = place(bpp, low)
        parts.append(f'<path d="M{x:.1f} {top}v{height}" stroke="#e5e5e5"/>')
        parts.append(_text(x, y + 18, f"{bpp:g}", middle))
    for score in _ticks(low, high, height):
        x, y = place(0, score)
        parts.append(f'<path d="M{x} {y:.1f}h{width}" stroke="#e5e5e5"/>')
        parts.append(_text(x - 8, y + 4, f"{score:g}", 'text-anchor="end"'))
    parts.append(f'<rect {frame} fill="none" stroke="#555"/>')

    drawn = []
    for row, (name, pen) in enumerate(pens(curves, ours).items()):
        curve = curves[name]
        scores, rates = curve.frontier()
        if len(scores) > 1:
            fine = np.linspace(scores[0], scores[-1], 48)
            scores, rates = fine, pchip(scores, rates, fine)
        line = " ".join("{:.1f},{:.1f}".format(*p) for p in map(place, np.exp(rates), scores))
        dots = "".join(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{pen.width + 0.8}" fill="{pen.colour}"/>'
            for x, y in map(place, curve.bpp, curve.scores)
        )
        drawn.append(
            f'<g clip-path="url(#frame-{width}-{top})"><polyline points="{line}" {pen}/>{dots}</g>'
        )
        x, y = _LEFT + width + 16, top + 10 + row * _LEGEND_ROW
        parts += [f'<path d="M{x} {y}h28" {pen}/>', _text(x + 36, y + 4, name)] * bool(title)

    total_width = _LEFT + width + (66 + 8 * max(map(len, curves)) if title else 14)
    total_height = top + max(height + 54, _LEGEND_ROW * (len(curves) + 1) * bool(title))
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {total_width} {total_height}" '
        'font-family="sans-serif" font-size="13" fill="#222">'
    )
    return "\n".join([head, *parts, *reversed(drawn), "</svg>\n"])
