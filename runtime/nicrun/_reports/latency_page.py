"""The latency report's page."""

from collections.abc import Mapping
from html import escape
from typing import Any

from .._backends import KINDS
from . import page
from .latency import PARTS

COLOURS = dict(zip(PARTS, ("#1d4ed8", "#7b2cbf", "#f77f00", "#2a9d8f", "#adb5bd"), strict=True))
_MAX_STEPS_DRAWN = 80
# Each column's key, heading and format. The terminal's summary has the same.
COLUMNS = (
    ("p50_ms", "p50 ms", ".2f"),
    ("p95_ms", "p95 ms", ".2f"),
    ("p99_ms", "p99 ms", ".2f"),
    ("megapixels_per_second", "MP/s", ".1f"),
    ("bytes", "bytes", ","),
    ("psnr", "PSNR dB", ".2f"),
    ("encode_ms", "encode ms", ".1f"),
    ("first_start_ms", "first ms", ".0f"),
    ("cold_start_ms", "cold ms", ".0f"),
    ("peak_memory_mb", "peak MB", ".0f"),
)
_STYLE = """
.verdict small { display: block; font-weight: normal }
.bar { display: flex; height: 2rem } .key { margin: .3rem 0; font-size: .9rem }
.key span { white-space: nowrap; margin-right: 1rem; display: inline-block }
.key i { display: inline-block; width: .8em; height: .8em; margin-right: .3em }
"""


def ours(report: Mapping[str, Any]) -> dict[str, Any]:
    """Our rows, by their labels."""
    on_gpu = KINDS[report["backend"]["name"]].needs_gpu
    return {
        row["name"] + f", {row['priors'].upper()} priors" * on_gpu: row
        for row in report["decoders"] + report["other_placement"]
    }


def traffic(row: Mapping[str, Any]) -> str:
    """Empty on a CPU."""
    counts = row["timeline"]["counts"]
    text = "launches {launches}, waits {waits}, bytes up {bytes_up:,}, bytes down {bytes_down:,}"
    return text.format(**counts) if counts["launches"] else ""


def table(report: Mapping[str, Any]) -> list[list[str]]:
    """The heading, then a row for each decoder and each peer."""
    rows = [["", *(heading for _, heading, _ in COLUMNS)]]
    labelled = {f"nic {label}": row for label, row in ours(report).items()}
    for label, row in (labelled | {peer["name"]: peer for peer in report["peers"]}).items():
        cells = ("-" if row.get(key) is None else format(row[key], f) for key, _, f in COLUMNS)
        rows.append([label, *cells])
    return rows


def subject(report: Mapping[str, Any]) -> str:
    backend = report["backend"]
    quality = "" if report["quality"] is None else f", quality {report['quality']:g}"
    return (
        f"{report['model']['name']} on {backend['name']} ({backend['device']}): "
        f"{report['image']}, {report['width']}x{report['height']}{quality}"
    )


def _timeline(label: str, row: Mapping[str, Any], longest: float) -> str:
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
    title = f"{escape(label)}: {timeline['total_ms']:.2f} ms"
    counts = traffic(row) and f'<p class="key">{traffic(row)}</p>'
    return f'<h3>{title}</h3><div class="bar">{bar}</div><p class="key">{key}</p>{counts}'


def render(report: Mapping[str, Any]) -> str:
    verdict, model, backend = report["verdict"], report["model"], dict(report["backend"])
    kind, text = "", "No target was set. Give one with --target-ms."
    if verdict:
        kind, text = "met" if verdict["met"] else "missed", verdict["text"]
    hardware = dict.fromkeys([backend["device"], report["machine"]["processor"]])
    where = escape(f"{', '.join(hardware)}; {report['runs']} runs; {report['date']}")
    banner = f'<p class="verdict {kind}">{escape(text)}<small>{where}</small></p>'
    own_code = (
        report["own_code"]
        and f"<h2>Against the model's own code</h2><p>{escape(report['own_code'])}</p>"
    )
    if model["random_weights"]:
        banner += page.RANDOM_WEIGHTS
    clock = (
        "These are the launches that were timed above, each between two CUDA events. A launch "
        "includes its transfers, and the synthesis's may include the last priors. "
        "“Copy” is the host's."
    ) * KINDS[backend["name"]].needs_gpu
    rows, used = ours(report), report["decoders"][0]["priors"].upper()
    choice = f"A decode here runs the priors on the {used}, which its calibration found quicker. "
    longest = max(row["timeline"]["total_ms"] for row in rows.values())
    ran = {"model": f"{model['name']}, id {model['id']}", "backend": backend.pop("name"), **backend}
    versions = ", ".join(f"{name} {version}" for name, version in report["versions"].items())
    facts = {**ran, **report["machine"], "versions": versions}
    notes = " ".join(escape(peer["note"]) for peer in report["peers"] if "note" in peer)
    body = f"""<p>{escape(subject(report))}</p>
{banner}
<h2>From bytes to pixels</h2>
{page.table(table(report), len(rows))}
<p class="note narrow">Scroll the table sideways for sizes, PSNR and the cold start.</p>
<p class="note">{choice * bool(report["other_placement"])}{report["runs"]} warm decodes each,
taking turns, one picture at a time. A p95 takes 20 runs, and a p99 takes 100. Pillow's
codecs run on the CPU with their usual settings, whose files decode quickest, at the quality
nearest to our file's size. “First” and “cold” run from starting a new Python to the first pixels,
with an empty cache and with a warm one. The peak is the host memory of the second. {notes}</p>
{own_code or ""}
<h2>Where the time goes</h2>
{"".join(_timeline(label, row, longest) for label, row in rows.items())}
<p class="note">Each is the run that the table gives as p50. “Other” is all the rest: parsing,
checksums, waiting and Python. {clock}</p>
<h2>What ran</h2>
{page.facts((name.replace("_", " "), value) for name, value in facts.items())}"""
    return page.document("Decode latency", _STYLE, body)
