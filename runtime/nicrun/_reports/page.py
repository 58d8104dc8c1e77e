"""The frame of a report: one self-contained page."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; margin: 0 auto;
  max-width: 66rem; padding: 1rem 1rem 3rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem; font-size: 1.15rem }
h3 { margin: 1rem 0 .3rem; font-size: 1rem } .note { color: #555; font-size: .9rem }
.verdict { padding: .7rem 1rem; border-radius: 6px; font-weight: 600; background: #f1f3f5 }
.met { background: #d8f3dc } .missed { background: #ffe0e0 } .random { background: #fff3bf }
.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100%; white-space: nowrap }
th, td { padding: .35rem .6rem; text-align: right; border-bottom: 1px solid #ddd;
  font-variant-numeric: tabular-nums }
tr > :first-child { text-align: left; position: sticky; left: 0; background: #fff }
.peer { color: #555 } .peer th { font-weight: normal }
dl { display: grid; grid-template-columns: fit-content(35%) 1fr; gap: .2rem 1rem }
dt { color: #555; min-width: 5rem } dd { margin: 0 }
@media print, (min-width: 66rem) { .narrow { display: none } }
@page { margin: 12mm }
@media print { body { font-size: 12px; padding: 0; print-color-adjust: exact }
  h2, h3 { break-after: avoid } .scroll { overflow: visible }
  table { font-size: 10px; white-space: normal; overflow-wrap: normal }
  th, td { padding: .25rem .3rem } }
"""
RANDOM_WEIGHTS = '<p class="verdict random">Random weights: sizes and scores mean nothing.</p>'


def document(title: str, style: str, body: str) -> str:
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}{style}</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""


def table(rows: Sequence[Sequence[str]], ours: int) -> str:
    """The first row is the heading. The next `ours` stand out from the rest."""
    lines = ["<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in rows[0]) + "</tr>"]
    for index, (name, *cells) in enumerate(rows[1:]):
        body = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        kind = "ours" if index < ours else "peer"
        lines.append(f'<tr class="{kind}"><th>{escape(name)}</th>{body}</tr>')
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def facts(pairs: Iterable[tuple[str, object]]) -> str:
    items = (f"<dt>{escape(name)}</dt><dd>{escape(str(value))}</dd>" for name, value in pairs)
    return f"<dl>{''.join(items)}</dl>"
