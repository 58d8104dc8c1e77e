"""Draw a latency report's timeline: python -m benchmarks.timeline report.json > timeline.svg"""

import json
import sys
from html import escape
from pathlib import Path
from typing import Any

from nicrun._reports.latency_page import COLOURS

_LEFT, _SPAN, _ROW = 110, 560, 34


def draw(report: dict[str, Any]) -> str:
    bars = {
        f"nic {row['name']}": [(s["ms"], COLOURS[s["part"]]) for s in row["timeline"]["steps"]]
        for row in reversed(report["decoders"])
    }
    bars |= {row["name"]: [(row["p50_ms"], "#495057")] for row in report["peers"]}
    scale = _SPAN / max(sum(ms for ms, _ in steps) for steps in bars.values())
    title = f"From bytes to pixels, {report['width']}×{report['height']}, at one file size"
    items = [f'<text x="12" y="24" font-weight="600">{title}</text>']
    for index, (name, steps) in enumerate(bars.items()):
        x, y = float(_LEFT), 40 + index * _ROW
        items.append(f'<text x="{x - 10}" y="{y + 17}" text-anchor="end">{escape(name)}</text>')
        for ms, colour in steps:
            size = f'width="{ms * scale:.1f}" height="24"'
            items.append(f'<rect x="{x:.1f}" y="{y}" {size} fill="{colour}"/>')
            x += ms * scale
        items.append(f'<text x="{x + 8:.1f}" y="{y + 17}">{(x - _LEFT) / scale:.1f} ms</text>')
    x, y = _LEFT, 48 + len(bars) * _ROW
    for part, ms in report["decoders"][0]["timeline"]["parts_ms"].items():
        if ms:
            items.append(f'<rect x="{x}" y="{y}" width="12" height="12" fill="{COLOURS[part]}"/>')
            items.append(f'<text x="{x + 18}" y="{y + 11}">{part}</text>')
            x += 44 + 7 * len(part)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 {y + 26}" width="760" '
        'font-family="sans-serif" font-size="14" fill="#1b1b1b">\n'
        '<rect width="100%" height="100%" fill="#fff"/>\n' + "\n".join(items) + "\n</svg>"
    )


if __name__ == "__main__":
    print(draw(json.loads(Path(sys.argv[1]).read_text())))
