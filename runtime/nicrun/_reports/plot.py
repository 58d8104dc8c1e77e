"""The rate-distortion plot, as SVG, so that the runtime needs no plotting library."""

import math
from collections.abc import Collection
from html import escape
from itertools import cycle

import numpy as np

from .bd_rate import Curve, pchip

_LEFT, _TOP, _WIDTH, _HEIGHT, _LEGEND_ROW = 60, 44, 620, 440, 21
_OUR_COLOURS = ("#c1121f", "#f77f00", "#6a040f", "#e0a800")
_COLOURS = ("#6c757d", "#2a9d8f", "#1d4ed8", "#7b2cbf", "#8a5a44", "#0096c7", "#6a994e", "#d16ba5")
_DASHES = ("", "7 4", "2 3")


def _ticks(low: float, high: float) -> np.ndarray:
    rough = (high - low) / 9
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * n for n in (1, 2, 5, 10) if unit * n >= rough)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _text(x: float, y: float, content: str, more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {more}>{escape(content)}</text>'


def rate_distortion(title: str, axis: str, curves: dict[str, Curve], ours: Collection[str]) -> str:
    """The axes frame our curves. With a single point, they frame the first other curve too."""
    framed = [curves[name] for name in ours if name in curves]
    if len(framed[0].bpp) == 1:
        framed += [curve for name, curve in curves.items() if name not in ours][:1]
    right = 1.05 * max(max(curve.bpp) for curve in framed)
    low = math.floor(min(min(curve.scores) for curve in framed) - 1)
    high = math.ceil(max(max(curve.scores) for curve in framed) + 1)

    def place(bpp: float, score: float) -> tuple[float, float]:
        return _LEFT + bpp / right * _WIDTH, _TOP + (high - score) / (high - low) * _HEIGHT

    frame = f'x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" height="{_HEIGHT}"'
    middle = 'text-anchor="middle"'
    parts = [
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<clipPath id="frame"><rect {frame}/></clipPath>',
        _text(_LEFT, 26, title, 'font-size="16" font-weight="bold"'),
        _text(_LEFT + _WIDTH / 2, _TOP + _HEIGHT + 40, "bits per pixel", middle),
        _text(-_TOP - _HEIGHT / 2, 20, axis, f'{middle} transform="rotate(-90)"'),
    ]
    for bpp in _ticks(0, right):
        x, y = place(bpp, low)
        parts.append(f'<path d="M{x:.1f} {_TOP}v{_HEIGHT}" stroke="#e5e5e5"/>')
        parts.append(_text(x, y + 18, f"{bpp:g}", middle))
    for score in _ticks(low, high):
        x, y = place(0, score)
        parts.append(f'<path d="M{x} {y:.1f}h{_WIDTH}" stroke="#e5e5e5"/>')
        parts.append(_text(x - 8, y + 4, f"{score:g}", 'text-anchor="end"'))
    parts.append(f'<rect {frame} fill="none" stroke="#555"/>')

    our_styles = cycle((colour, "", 2.5) for colour in _OUR_COLOURS)
    styles = cycle((colour, dash, 1.3) for dash in _DASHES for colour in _COLOURS)
    drawn = []
    for row, (name, curve) in enumerate(curves.items()):
        colour, dash, width = next(our_styles if name in ours else styles)
        pen = f'fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dash}"'
        scores, rates = curve.frontier()
        if len(scores) > 1:
            fine = np.linspace(scores[0], scores[-1], 48)
            scores, rates = fine, pchip(scores, rates, fine)
        line = " ".join("{:.1f},{:.1f}".format(*p) for p in map(place, np.exp(rates), scores))
        dots = "".join(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{width + 0.8}" fill="{colour}"/>'
            for x, y in map(place, curve.bpp, curve.scores)
        )
        drawn.append(f'<g clip-path="url(#frame)"><polyline points="{line}" {pen}/>{dots}</g>')
        x, y = _LEFT + _WIDTH + 16, _TOP + 10 + row * _LEGEND_ROW
        parts += [f'<path d="M{x} {y}h28" {pen}/>', _text(x + 36, y + 4, name)]

    total_width = _LEFT + _WIDTH + 66 + 8 * max(map(len, curves))
    total_height = _TOP + max(_HEIGHT + 54, _LEGEND_ROW * (len(curves) + 1))
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {total_width} {total_height}" '
        'font-family="sans-serif" font-size="13" fill="#222">'
    )
    return "\n".join([head, *parts, *reversed(drawn), "</svg>\n"])
