"""`nicrun eval`."""

import argparse
import json
from dataclasses import asdict

from .._errors import NicError
from .._images import reading
from .._reports import peers, plot
from .._reports.bd_rate import Curve, Delta, bd_rate
from .._reports.rate_distortion import Evaluation, read_anchors
from .._system import atomic
from . import console, jobs


def run(args: argparse.Namespace) -> int:
    if args.psnr_range[0] >= args.psnr_range[1]:
        raise console.UsageError("--psnr-range takes the low end first")
    if not args.folder.is_dir():
        raise NicError(f"{args.folder}: there is no such folder")
    paths = list(jobs.walk(args.folder, jobs.is_image))
    anchors = read_anchors(args.anchors) if args.anchors else {}
    if args.output:
        console.prepare_report(args.output, ("eval.json", "eval.svg"), args.force)
    codec = console.open_codec(args)
    evaluation = Evaluation(codec, args.qualities)

    progress = console.Progress(len(paths))
    failed = []
    for path in paths:
        name = console.printable(str(path.relative_to(args.folder)))
        with console.about(path):
            try:
                evaluation.add(name, peers.as_rgb(reading.load(path, args.max_pixels)))
            except NicError as error:
                console.complain(error)
                failed.append(name)
        progress.advance()
    count = len(paths) - len(failed)
    if not count:
        raise NicError(f"{args.folder}: the folder holds no images that could be measured")

    curves = evaluation.curves()
    curves |= {name + " (anchor)" * (name in curves): curve for name, curve in anchors.items()}
    others = [name for name in curves if name not in evaluation.ours]
    deltas = {
        ours: {other: bd_rate(curves[ours], curves[other], args.psnr_range) for other in others}
        for ours in evaluation.ours
    }
    _print(curves, deltas)
    if args.output:
        manifest = codec._model.bundle.manifest
        report = {
            "model": manifest.name,
            "model_id": manifest.model_id,
            "random_weights": manifest.random_weights,
            "images": count,
            "failed": failed,
            "method": "mean bpp and mean RGB PSNR; BD-rate by PCHIP of log(bpp) against PSNR",
            "curves": {name: asdict(curve) for name, curve in curves.items()},
            "bd_rate": {
                ours: {other: delta and asdict(delta) for other, delta in row.items()}
                for ours, row in deltas.items()
            },
            "measurements": evaluation.rows,
        }
        title = console.printable(f"{args.folder.resolve().name}: mean of {count} image(s)")
        svg = plot.rate_distortion(title, curves, evaluation.ours)
        atomic.write(args.output / "eval.json", json.dumps(report, indent=1).encode())
        atomic.write(args.output / "eval.svg", svg.encode())
        console.say(f"wrote eval.json and eval.svg in {args.output}")
    return 1 if failed else 0


def _print(curves: dict[str, Curve], deltas: dict[str, dict[str, Delta | None]]) -> None:
    for ours, row in deltas.items():
        curve = curves[ours]
        print(f"{ours}\n  quality     bpp    PSNR  MS-SSIM")
        for i, (bpp, psnr) in enumerate(zip(curve.bpp, curve.psnr, strict=True)):
            quality = f"{curve.quality[i]:g}" if curve.quality else "-"
            ms_ssim = f"{curve.ms_ssim[i]:.4f}" if curve.ms_ssim else "-"
            print(f"  {quality:>7} {bpp:7.4f} {psnr:7.2f} {ms_ssim:>8}")
        if not any(row.values()):
            print("  no BD-rate: that needs a curve that meets the others within --psnr-range")
            continue
        print("  BD-rate (negative is smaller files at equal PSNR) against")
        for other, delta in row.items():
            result = "no PSNR in common"
            if delta:
                low, high = delta.psnr_range
                result = f"{delta.percent:+6.1f}%  over {low:.1f} to {high:.1f} dB"
            print(f"    {other:24}{result}")
