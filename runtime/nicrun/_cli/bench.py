"""`nicrun bench`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import NicError
from .._format import family
from .._format.quality import stored_or_default
from .._images import reading, sample
from .._limits import check_size
from .._reports import latency, latency_page, peers
from .._system import atomic
from . import console

_SAMPLE_SIZE = 768, 512


def run(args: argparse.Namespace) -> int:
    if args.target_ms and args.runs and args.runs < latency.RUNS_FOR[95]:
        raise console.UsageError(
            f"--target-ms is for a p95, which takes --runs {latency.RUNS_FOR[95]} or more"
        )
    pixels, bundle, quality = _picture(args), args.bundle, args.quality
    if bundle and (members := family.members(Path(bundle))):
        bundle, quality = family.at(members, stored_or_default(quality)), None
    if args.output:
        console.prepare_report(args.output, ("report.json", "report.html"), args.force)
    codec = console.open_codec(args, bundle)
    if codec._bands:
        raise NicError(f"this model codes {codec._bands} bands, and bench measures pictures")
    report = latency.measure(codec, pixels, quality, args.runs)
    report["image"] = console.printable(args.image.name) if args.image else "a made-up picture"
    return show(report, args.target_ms, args.output)


def show(report: dict[str, Any], target_ms: float | None, folder: Path | None) -> int:
    """Print the summary and write the files. Returns the exit status."""
    verdict = report["verdict"] = latency.verdict(report["decoders"], target_ms)
    print(latency_page.subject(report) + ", RANDOM WEIGHTS" * report["model"]["random_weights"])
    table = latency_page.table(report)
    width = max(12, *(len(row[0]) for row in table))
    for name, *cells in table:
        print(name.ljust(width) + "".join(f"{cell:>10}" for cell in cells))
    for label, row in latency_page.ours(report).items():
        parts = (f"{part} {ms:.1f}" for part, ms in row["timeline"]["parts_ms"].items() if ms)
        print(
            "; ".join(
                filter(None, [f"{label}, in ms: {', '.join(parts)}", latency_page.traffic(row)])
            )
        )
    for line in filter(None, (report["own_code"], verdict and verdict["text"])):
        print(line)
    if folder:
        atomic.write(folder / "report.json", json.dumps(report, indent=1).encode())
        atomic.write(folder / "report.html", latency_page.render(report).encode())
        console.say(f"wrote report.json and report.html in {folder}")
    return 1 if verdict and not verdict["met"] else 0


def _picture(args: argparse.Namespace) -> np.ndarray:
    if args.size:
        check_size(args.size[0], args.size[1], args.max_pixels)
    try:
        if args.image:
            pixels = peers.as_rgb(reading.load(args.image, args.max_pixels))
        else:
            pixels = sample.picture(*_SAMPLE_SIZE[::-1])
    except NicError as error:
        raise NicError(f"{args.image}: {error}") from None
    if not args.size:
        return pixels
    # Mirrored and not scaled, which would make it smoother and so quicker to decode.
    width, height = args.size
    pixels = pixels[:height, :width]
    missing = (0, height - pixels.shape[0]), (0, width - pixels.shape[1]), (0, 0)
    return np.pad(pixels, missing, "symmetric")
