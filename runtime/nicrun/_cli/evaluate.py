"""`nicrun eval`."""

import argparse
import json
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import NicError
from .._images import reading
from .._reports import anchors, crops, peers, plot, quality_page, subjects
from .._reports.anchors import Points
from .._reports.bd_rate import Delta
from .._reports.comparison import PSNR, SSIMULACRA2, Comparison
from .._reports.rate_distortion import Evaluation
from .._system import atomic
from . import console, jobs

_FILES = ("eval.html", "eval.json", "eval.svg", "eval-ssimulacra2.svg")
_PICTURES_SHOWN = 6


def run(args: argparse.Namespace) -> int:
    spans = {SSIMULACRA2: args.ssimulacra2_range, PSNR: args.psnr_range}
    for metric, (low, high) in spans.items():
        if low >= high:
            raise console.UsageError(f"--{metric.key}-range takes the low end first")
    if not args.folder.is_dir():
        raise NicError(f"{args.folder}: there is no such folder")
    paths, _, unreadable = jobs.walk(args.folder, reading.is_image)
    paths += unreadable
    published = anchors.read(args.anchors)
    if args.output:
        console.prepare_report(args.output, _FILES, args.force)
    open_codec = partial(console.open_codec, args)
    evaluation = Evaluation(
        subjects.gather(args.bundle, open_codec, args.qualities, args.tune, args.effort)
    )
    failed, pictures = _measure(evaluation, paths, args)
    if not evaluation.pictures:
        raise NicError(f"{args.folder}: the folder holds no images that could be measured")

    by_eye, by_psnr = (
        evaluation.compare(m, span, published, args.same_pictures) for m, span in spans.items()
    )
    for name in by_psnr.ours:
        both = [c.points[name] for c in (by_eye, by_psnr) if name in c.points]
        for points in both[:1] if both[0] == both[-1] else both:
            _print_points(name, points)
    for comparison in (by_eye, by_psnr):
        _print_deltas(comparison, len(evaluation.pictures))
    if args.output:
        _write(args, evaluation, by_eye, by_psnr, failed, pictures)
    return 1 if failed else 0


def _measure(
    evaluation: Evaluation, paths: list[Path], args: argparse.Namespace
) -> tuple[dict[str, str], dict[str, list[crops.Version]]]:
    """Returns why each picture failed that did, and the crops of a few."""
    progress, failed, pictures = console.Progress(len(paths)), {}, {}
    shown = paths[:: -(-len(paths) // _PICTURES_SHOWN)] if args.output and paths else []
    for done, path in enumerate(paths):
        name = console.printable(str(path.relative_to(args.folder)))
        with console.about(path):
            try:
                pixels = peers.as_rgb(reading.load(path, args.max_pixels))
                evaluation.add(name, pixels, partial(progress.show_part, done))
            except NicError as error:
                console.complain(error)
                failed[name] = console.printable(str(error))
                continue
            if path in shown:
                with suppress(NicError):  # The crops are only a sample.
                    pictures[name] = crops.versions(evaluation, name, pixels)
    return failed, pictures


def _write(
    args: argparse.Namespace,
    evaluation: Evaluation,
    by_eye: Comparison,
    by_psnr: Comparison,
    failed: dict[str, str],
    pictures: dict[str, list[crops.Version]],
) -> None:
    first, count = evaluation.subjects[0], len(evaluation.pictures)
    random = any(subject.manifest(PSNR.tune).random_weights for subject in evaluation.subjects)
    report = {
        "model": first.manifest(PSNR.tune).name,
        "model_id": first.manifest(PSNR.tune).model_id,
        "random_weights": random,
        "images": count,
        "failed": list(failed),
        "method": "mean bpp and mean score; BD-rate by PCHIP of log(bpp) against the score",
        **_as_json(by_psnr),
        "ssimulacra2": {"model_id": first.manifest(SSIMULACRA2.tune).model_id, **_as_json(by_eye)},
        "pictures": evaluation.pictures,
        "measurements": evaluation.rows,
    }

    def title(count: int) -> str:
        return console.printable(f"{args.folder.resolve().name}: mean of {count} image(s)")

    contents = [
        quality_page.render(title(count), count, (by_eye, by_psnr), pictures, failed, random),
        json.dumps(report, indent=1),
        *(
            plot.rate_distortion(title(c.count), c.metric.axis, c.curves, c.ours)
            for c in (by_psnr, by_eye)
            if c.ours
        ),
    ]
    for name in _FILES[len(contents) :]:
        (args.output / name).unlink(missing_ok=True)
    for name, content in zip(_FILES, contents, strict=False):
        atomic.write(args.output / name, content.encode())
    console.say(f"wrote {', '.join(_FILES[: len(contents)])} in {args.output}")


def _as_json(comparison: Comparison) -> dict[str, Any]:
    def entry(delta: Delta | str) -> dict[str, Any] | None:
        span = f"{comparison.metric.key}_range"
        return None if isinstance(delta, str) else {"percent": delta.percent, span: delta.span}

    return {
        "images": comparison.count,
        "curves": {name: asdict(points) for name, points in comparison.points.items()},
        "bd_rate": {
            ours: {name: entry(delta) for name, delta in row.items()}
            for ours, row in comparison.deltas.items()
        },
    }


def _print_points(name: str, points: Points) -> None:
    print(f"{name} ({points.source})\n  quality     bpp    PSNR  MS-SSIM  SSIMULACRA2")
    for i, (bpp, psnr) in enumerate(zip(points.bpp, points.psnr, strict=True)):
        quality = f"{points.quality[i]:g}" if points.quality else "-"
        ms_ssim = f"{points.ms_ssim[i]:.4f}" if points.ms_ssim else "-"
        by_eye = f"{points.ssimulacra2[i]:.1f}" if points.ssimulacra2 else "-"
        print(f"  {quality:>7} {bpp:7.4f} {psnr:7.2f} {ms_ssim:>8} {by_eye:>12}")


def _print_deltas(comparison: Comparison, count: int) -> None:
    metric = comparison.metric
    print(f"\nBD-rate by {metric.name} (negative is smaller files at an equal score)")
    if comparison.count < count:
        print(f"  {count - comparison.count} of {count} are too small to judge, and left out")
    for ours, row in comparison.deltas.items():
        print(f"  {ours} against")
        for other, delta in row.items():
            if isinstance(delta, Delta):
                delta = "{:+6.1f}%  over {:.1f} to {:.1f}".format(delta.percent, *delta.span)
            print(f"    {other:23} {delta}")
    print("  settings" * bool(comparison.points))
    for name, points in comparison.points.items():
        print(f"    {name:23} {points.source}")
