"""The `nicexport` command. PyTorch is imported only once the arguments are known to be right."""

import argparse
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nicrun import NicError, __version__
from nicrun._for_export import Bundle, atomic, console, family, options, terminal

_EXAMPLES = """examples:
  nicexport --model my_models:MyCodec --checkpoint best.pth.tar -o bundle/
  nicexport --model models/elic.py:Elic --set N=192 --set M=320 --checkpoint best.pth.tar
  nicexport --model my_models:MyCodec --checkpoint low.pth mid.pth high.pth -o family/
  nicexport --model asymllic -o bundle/
  nicexport --model asymllic --engine rtx3090 -o bundle/
  nicexport --bundle bundle/ --engine sm89
  nicexport --bundle bundle/ --pack mine.nicm
  nicexport --bundle mine.nicm -o bundle/
  nicexport --checkpoint runs/mine -o bundle/
  nicexport --model tcm --checkpoint 0.05.pth.tar -o tcm/
  nicexport --model asymllic --size paper --set synthesis=rbu --random-weights"""


def _parser() -> argparse.ArgumentParser:
    parser = options.Parser(
        "nicexport",
        description="Export a learned image codec to a bundle of ONNX graphs and coding tables.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--version", action="version", version=f"nicexport {__version__}")
    add("--list", action="store_true", help="show the built-in models")
    add("--model", metavar="NAME", help="module:Class, file.py:Class, or a name from --list")
    add("-o", "--output", type=Path, metavar="DIR", help="(default: NAME-bundle)")
    add("-f", "--force", action="store_true", help="replace an existing bundle")
    add = parser.add_argument_group("weights").add_mutually_exclusive_group().add_argument
    add(
        "--checkpoint",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="a checkpoint, or a run's folder; several, one for each rate, make a family",
    )
    add("--tune", choices=("perceptual", "psnr"), help="which shipped set (default: perceptual)")
    add("--random-weights", action="store_true", help="untrained, for timing; marks the bundle")
    add("--zoo-quality", type=int, metavar="N", help="download CompressAI's pretrained weights")
    add = parser.add_argument_group("architecture (a checkpoint brings its own)").add_argument
    add("--size", help="one of the model's sizes")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an argument of your class, or a built-in model's setting",
    )
    add("--levels", metavar="NAME=VALUES", help="the argument that sets the rate, such as s=0..7")
    add = parser.add_argument_group("the C library").add_argument
    add("--pack", type=Path, metavar="FILE", help="also write the model as one .nicm file")
    add = parser.add_argument_group("GPU").add_argument
    add(
        "--engine",
        action="append",
        default=[],
        metavar="TARGET",
        help="compile TensorRT engines: rtx3090, sm89, ... (needs no GPU), or local",
    )
    add(
        "--bundle",
        type=Path,
        metavar="PATH",
        help="add engines to this bundle, pack it, or unpack it",
    )
    add(
        "--prior-precision",
        choices=("fp32", "fp16"),
        default="fp32",
        help="fp16 ties files to these very engines (default: fp32)",
    )
    add(
        "--samples",
        type=Path,
        nargs="+",
        default=[],
        metavar="IMAGE",
        help="measure what FP16 and INT16 cost on these (default: two photos)",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.bundle and (args.model or args.checkpoint or args.samples or args.tune):
        parser.error("--bundle adds engines to a finished bundle, so it takes no model or samples")
    if (
        args.prior_precision == "fp16" or (args.bundle and not (args.pack or args.output))
    ) and not args.engine:
        parser.error("--bundle and --prior-precision go with --engine TARGET")
    if not (args.list or args.model or args.checkpoint or args.bundle):
        parser.error("give --model NAME or --checkpoint FILE; --list shows the models")
    try:
        from nictrain._errors import NicTrainError

        from . import _trace

        try:
            _list() if args.list else _run(args)
        except (NicError, NicTrainError, OSError) as error:
            for line in filter(None, (f"nicexport: {error}", _trace.note_on(error))):
                console.say(line)
            return 1
    except ModuleNotFoundError as error:
        console.say(f"nicexport: {error}; install the [export] extra: pip install '.[export]'")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _progress(step: str) -> None:
    """On a terminal, each step takes the place of the last."""
    if sys.stderr.isatty():
        terminal.show(step and f"{step}...")
    elif step:
        print(f"{step}...", file=sys.stderr, flush=True)


def _list() -> None:
    from nictrain._errors import NicTrainError
    from nictrain._for_export import MODELS, compressai

    for name, entry in MODELS.items():
        settings = ", ".join(vars(next(iter(entry.sizes.values()))))
        print(f"{name:24}{entry.summary}")
        print(f"{'':24}  --size {', '.join(entry.sizes)}\n{'':24}  --set {settings}")
    with suppress(NicTrainError):
        for name in sorted(compressai.image_models().keys() - MODELS.keys()):
            print(f"{name:23} CompressAI; --set takes its class's arguments")
    print(f"{'module:Class':24}your own model: see docs/export.md")
    print("With no --size, asymllic is asymllic-mini. Weights ship for it, micro and nano alone.")


def _run(args: argparse.Namespace) -> None:
    if args.pack and (
        len(args.checkpoint or ()) > 1 or (args.bundle and family.members(args.bundle))
    ):
        raise NicError(
            "a pack holds one model; give --bundle one of the family's folders, and pack each"
        )
    if args.pack and not args.force:
        atomic.refuse_existing(args.pack)
    folder = _export(args) if args.engine or args.output or not args.bundle else args.bundle
    if args.pack:
        from ._bundle.pack import pack

        content, lines = pack(Bundle(folder))
        atomic.write(args.pack, content)
        print(*lines, f"Wrote {args.pack}", sep="\n")


def _export(args: argparse.Namespace) -> Path:
    from . import _folder
    from ._bundle import gpu
    from ._checks import samples

    targets = [gpu.Target.named(name) for name in args.engine]
    pictures = samples.sample_pictures(args.samples)
    if args.bundle:
        if args.bundle.is_file() and not (args.output and Bundle(args.bundle).manifest.has_probe):
            raise NicError("only a pack that also encodes becomes a bundle, which -o DIR names")
        folder, lines = args.output or args.bundle, []
        _folder.check_target(folder, args.force or args.output is None)
    else:
        from . import _select
        from ._bundle import families, summary

        if args.output:
            _folder.check_target(args.output, args.force)
        models = _select.models_from(args)
        folder = args.output or Path(re.sub(r"[^\w-]", "_", models[0].name) + "-bundle")
        _folder.check_target(folder, args.force)
    with _folder.drafting(folder) as draft:
        if args.bundle:
            _folder.copy(args.bundle, draft)
        else:
            lines = summary.lines(
                families.write(models, draft, args.random_weights, pictures, _progress)
            )
        for member in (family.members(draft) or [draft]) * bool(targets):
            _progress("compiling the engines")
            lines += gpu.add_engines(
                Bundle(member), targets, args.prior_precision == "fp16", pictures
            )
    _progress("")
    if targets:
        check = shlex.join(["nicrun", "verify", f"--bundle={folder}", "--backend=tensorrt"])
        lines.append(f"Check them on the GPU with: {check}")
    print(*lines, f"Wrote {folder}", sep="\n")
    return Path(folder)
