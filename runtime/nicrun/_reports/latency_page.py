"""The latency report as one self-contained page, with no script."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from .latency import PARTS

COLOURS = dict(zip(PARTS, ("#1d4ed8", "#7b2cbf", "#f77f00", "#2a9d8f", "#adb5bd"), strict=True))
_MAX_STEPS_DRAWN = 80
# Each column's key, heading and format. The terminal's summary has the same.
COLUMNS = (
    ("p50_ms", "p50 ms", ".1f"),
    ("p95_ms", "p95 ms", ".1f"),
    ("p99_ms", "p99 ms", ".1f"),
    ("megapixels_per_second", "MP/s", ".1f"),
    ("bytes", "bytes", ","),
    ("psnr", "PSNR dB", ".2f"),
    ("encode_ms", "encode ms", ".1f"),
    ("cold_start_ms", "cold ms", ".0f"),
    ("peak_memory_mb", "peak MB", ".0f"),
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; margin: 0 auto;
  max-width: 58rem; padding: 1rem 1rem 3rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem; font-size: 1.15rem }
h3 { margin: 1rem 0 .3rem; font-size: 1rem } .note { color: #555; font-size: .9rem }
.verdict { padding: .7rem 1rem; border-radius: 6px; font-weight: 600; background: #f1f3f5 }
.met { background: #d8f3dc } .missed { background: #ffe0e0 } .random { background: #fff3bf }
.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100%; white-space: nowrap }
th, td { padding: .35rem .6rem; text-align: right; border-bottom: 1px solid #ddd;
  font-variant-numeric: tabular-nums }
tr > :first-child { text-align: left; position: sticky; left: 0; background: #fff }
.peer { color: #555 } .peer th { font-weight: normal }
.bar { display: flex; height: 2rem } .key { margin: .3rem 0; font-size: .9rem }
.key span { white-space: nowrap; margin-right: 1rem; display: inline-block }
.key i { display: inline-block; width: .8em; height: .8em; margin-right: .3em }
dl { display: grid; grid-template-columns: minmax(8rem, max-content) 1fr; gap: .2rem 1rem }
dt { color: #555 } dd { margin: 0 }
@media (min-width: 56rem) { .narrow { display: none } }
"""


def table(report: Mapping[str, Any]) -> list[list[str]]:
    """The heading, then a row for each decoder and each peer."""
    rows = [["", *(heading for _, heading, _ in COLUMNS)]]
    for prefix, group in (("nic ", report["decoders"]), ("", report["peers"])):
        for row in group:
            cells = ("-" if row.get(key) is None else format(row[key], f) for key, _, f in COLUMNS)
            rows.append([prefix + row["name"], *cells])
    return rows


def subject(report: Mapping[str, Any]) -> str:
    backend = report["backend"]
    quality = "" if report["quality"] is None else f", quality {report['quality']:g}"
    return (
        f"{report['model']['name']} on {backend['name']} ({backend['device']}): "
        f"{report['image']}, {report['width']}x{report['height']}{quality}"
    )


def _table(report: Mapping[str, Any]) -> str:
    heading, *rows = table(report)
    lines = ["<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in heading) + "</tr>"]
    for index, (name, *cells) in enumerate(rows):
        kind = "ours" if index < len(report["decoders"]) else "peer"
        body = "".join(f"<td>{cell}</td>" for cell in cells)
        lines.append(f'<tr class="{kind}"><th>{escape(name)}</th>{body}</tr>')
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _timeline(row: Mapping[str, Any], longest: float) -> str:
    timeline = row["timeline"]
    steps = timeline["steps"]
    if len(steps) > _MAX_STEPS_DRAWN:
        steps = [{"step": p, "part": p, "ms": ms} for p, ms in timeline["parts_ms"].items()]
    bar = "".join(
        f'<div title="{escape(step["step"])}: {step["ms"]:.2f} ms" style="width:'
        f'{100 * max(step["ms"], 0) / longest:.3f}%;background:{COLOURS[step["part"]]}"></div>'
        for step in steps
    )
    key = " ".join(
        f'<span><i style="background:{COLOURS[part]}"></i>{part} {ms:.2f} ms</span>'
        for part, ms in timeline["parts_ms"].items()
        if ms
    )
    title = f"{escape(row['name'])}: {timeline['total_ms']:.2f} ms"
    return f'<h3>{title}</h3><div class="bar">{bar}</div><p class="key">{key}</p>'


def _facts(pairs: Iterable[tuple[str, object]]) -> str:
    items = (f"<dt>{escape(k.replace('_', ' '))}</dt><dd>{escape(str(v))}</dd>" for k, v in pairs)
    return f"<dl>{''.join(items)}</dl>"


def render(report: Mapping[str, Any]) -> str:
    verdict, model, backend = report["verdict"], report["model"], dict(report["backend"])
    banner = '<p class="verdict">No target was set. Give one with --target-ms.</p>'
    if verdict:
        kind = "met" if verdict["met"] else "missed"
        banner = f'<p class="verdict {kind}">{escape(verdict["text"])}</p>'
    if model["random_weights"]:
        banner += '<p class="verdict random">Random weights: sizes and PSNR mean nothing.</p>'
    clock = (
        "There is no copy on a CPU."
        if backend["name"] == "cpu"
        else "GPU steps are timed by CUDA events, which turns CUDA graphs off for these runs."
    )
    longest = max(row["timeline"]["total_ms"] for row in report["decoders"])
    ran = {"model": f"{model['name']}, id {model['id']}", "backend": backend.pop("name"), **backend}
    versions = ", ".join(f"{name} {version}" for name, version in report["versions"].items())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Decode latency</title><style>{_STYLE}</style></head><body>
<h1>Decode latency</h1>
<p>{escape(subject(report))}</p>
{banner}
<h2>From bytes to pixels</h2>
{_table(report)}
<p class="note narrow">Scroll the table sideways for sizes, PSNR and the cold start.</p>
<p class="note">{report["runs"]} warm decodes each, taking turns, one picture at a time. Pillow's
codecs run on the CPU, at the quality nearest to our file's size. The cold start is a new process,
from starting Python to the first pixels, and the peak is that process's host memory.</p>
<h2>Where the time goes</h2>
{"".join(_timeline(row, longest) for row in report["decoders"])}
<p class="note">The mean of separate runs. “Other” is all the rest: parsing, checksums, waiting and
Python. {clock}</p>
<h2>What ran</h2>
{_facts([*ran.items(), *report["machine"].items(), ("versions", versions)])}
</body></html>
"""
