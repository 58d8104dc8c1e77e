"""The page of `nicrun eval`: each metric's curves and BD-rates, and crops at equal size."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np
from PIL import Image

from . import page, plot
from .bd_rate import Delta
from .comparison import Comparison
from .crops import SIDE, Version

_EQUAL = 0.05  # Sizes that differ by more are said to.
_STYLE = f"""
small {{ color: #555 }} .plot svg {{ max-width: 44rem }}
.legend {{ list-style: none; padding: 0; margin: .2rem 0 1rem; columns: 16rem }}
.legend li {{ display: flex; gap: .5rem; break-inside: avoid }} .legend svg {{ flex: none }}
table {{ white-space: normal }} td small {{ display: block }} td b {{ white-space: nowrap }}
tr > :first-child {{ position: static }}
.crops {{ display: flex; flex-wrap: wrap; gap: .8rem }}
figure {{ margin: 0; width: {2 * SIDE}px; break-inside: avoid }}
figcaption {{ font-size: .9rem; min-height: 3em }}
img {{ display: block; image-rendering: pixelated; width: 100% }} figure img {{ margin-top: 2px }}
.slider {{ max-width: {6 * SIDE + 8}px }} .slider input {{ width: 100%; margin: .5rem 0 }}
.sides {{ display: grid; grid-template-columns: 1fr 1fr; gap: 1rem }}
.sides label {{ min-width: 0 }} .sides small {{ display: block }}
.sides > :last-child {{ text-align: right }}
select {{ font: inherit; max-width: 100% }}
.pairs {{ --at: 50%; display: flex; flex-wrap: wrap; gap: 8px }}
.pairs div {{ position: relative; flex: 1 1 {2 * SIDE}px; max-width: {3 * SIDE}px }}
.pairs img + img {{ position: absolute; top: 0; clip-path: inset(0 0 0 var(--at)) }}
.pairs div::after {{ content: ""; position: absolute; inset: 0 auto 0 var(--at);
  width: 1px; background: #fff }}
@media screen {{ .slider + .crops {{ display: none }} }}
@media print {{ .slider {{ display: none }}
  figure {{ width: {SIDE + 24}px }} figcaption {{ min-height: 6em }} }}
@media screen and (max-width: 34rem) {{ .wide {{ display: none }} }}
@media print, (min-width: 34.01rem) {{ .plot.small {{ display: none }} }}
"""
_SLIDER = """<template><div class="slider"><div class="sides">
<label><select aria-label="Left"></select><small></small></label>
<label><select aria-label="Right"></select><small></small></label></div>
<input type="range" aria-label="The line between them"><div class="pairs"></div></div></template>"""


def render(
    title: str,
    count: int,
    comparisons: Sequence[Comparison],
    pictures: Mapping[str, Sequence[Version]],
    failed: Mapping[str, str],
    random_weights: bool,
) -> str:
    left_out = f"""<p class="verdict missed">{len(failed)} picture(s) failed, and count for no
codec.</p>{page.facts(failed.items())}"""
    rival = 1 + len(next(iter(comparisons[-1].ours.values())))
    body = f"""<p>{escape(title)}</p>
{page.RANDOM_WEIGHTS * random_weights}{left_out * bool(failed)}
{"".join(_section(comparison, count) for comparison in comparisons)}
<h2>A sample of crops</h2>
<p class="note">These are from {len(pictures)} of the {count} picture(s): the busiest square of
each and a calm one, enlarged. Our first file is at the default quality. Each other codec is set
for the eye, as near to that size as it can come. A score is the whole picture's.</p>
{"".join(_picture(name, versions, rival) for name, versions in pictures.items())}
{_SLIDER}<script>{Path(__file__).with_name("slider.js").read_text()}</script>"""
    return page.document("Rate and distortion", _STYLE, body)


def _section(comparison: Comparison, count: int) -> str:
    metric, deltas, curves = comparison.metric, comparison.deltas, comparison.curves
    heading, lacking = f"<h2>By {metric.name}</h2>", count - comparison.count
    if lacking:
        heading += f"""<p class="note">{lacking} of the {count} picture(s) are too small to
judge. They count in neither the sizes nor the scores here.</p>"""
    if not deltas:
        return heading
    rows = [
        "<tr><th>Size against</th>"
        + "".join(f"<th>{escape(name)}</th>" for name in deltas)
        + "</tr>"
    ]
    for other in curves:
        if any(other in row for row in deltas.values()):
            cells = "".join(
                f"<td>{_cell(row.get(other, 'its own files'))}</td>" for row in deltas.values()
            )
            rows.append(f"<tr><th>{escape(other)}</th>{cells}</tr>")
    plots = "".join(
        f'<div class="plot {kind}">'
        f"{plot.rate_distortion('', metric.axis, curves, deltas, size)}</div>"
        for kind, size in (("wide", plot.WIDE), ("small", plot.NARROW))
    )
    legend = "".join(
        f'<li><svg width="28" height="22"><path d="M0 11h28" {pen}/></svg>{escape(name)}</li>'
        for name, pen in plot.pens(curves, deltas).items()
    )
    sources = [
        (name, points.source or "no source given") for name, points in comparison.points.items()
    ]
    return f"""{heading}{plots}<ul class="legend">{legend}</ul>
<div class="scroll"><table>{"".join(rows)}</table></div>
<p class="note">BD-rates: negative means that a column's files are smaller at an equal score.</p>
<div class="note">{page.facts(sources)}</div>"""


def _cell(delta: Delta | str) -> str:
    if isinstance(delta, str):
        return f"<small>{escape(delta)}</small>"
    return "<b>{:+.1f}%</b><small>{:.1f} to {:.1f}</small>".format(delta.percent, *delta.span)


def _picture(name: str, versions: Sequence[Version], rival: int) -> str:
    figures, aim = [], versions[1].size or 1
    for label, size, score, crops in versions:
        facts = [f"{size:,} bytes"] if size else []
        if size and abs(size / aim - 1) > _EQUAL:
            facts.append(f"NOT of equal size: {size / aim - 1:+.0%}")
        facts += [] if score is None else [f"SSIMULACRA2 {score:.1f}"]
        caption = f"<b>{escape(label)}</b><br><small>{', '.join(facts)}</small>"
        images = "".join(_image(crop, label) for crop in crops)
        figures.append(f"<figure><figcaption>{caption}</figcaption>{images}</figure>")
    grid = f'<div class="crops" data-rival="{rival % len(versions)}">{"".join(figures)}</div>'
    return f"<h3>{escape(name)}</h3>{grid}"


def _image(crop: np.ndarray, label: str) -> str:
    png = io.BytesIO()
    Image.fromarray(crop).save(png, "PNG")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(label)}" src="{source}">'
