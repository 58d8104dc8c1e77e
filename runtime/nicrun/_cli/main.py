"""The `nicrun` command: its arguments. Each subcommand's module is imported only when it runs."""

import argparse
import atexit
import gc
import glob
import io
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from .. import _backends
from .._about import VERSION
from .._codec.request import MOST_EFFORT, TUNES
from .._errors import NicError, reason
from .._format.quality import DEFAULT
from .._images.choices import ALL, GROUPS, groups
from .._limits import MAX_PIXELS
from . import console, options


class _Parser(options.Parser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {console.printable(message)} (see {self.prog} --help)\n")


def _ranged(kind: type, low: float, high: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high or value == math.inf:
            noun = "a whole number" if kind is int else "a number"
            limits = f"from {low:g} to {high:g}" if high < math.inf else "above 0"
            raise argparse.ArgumentTypeError(f"expected {noun} {limits}, not {text!r}")
        return value

    return parse


_QUALITY, _COUNT, _POSITIVE = _ranged(float, 0, 100), _ranged(int, 1), _ranged(float, 1e-9)


def _size(text: str) -> tuple[int, int]:
    width, _, height = text.lower().replace("×", "x").partition("x")
    if not (width.isdecimal() and height.isdecimal() and int(width) and int(height)):
        raise argparse.ArgumentTypeError(f"expected WIDTHxHEIGHT, such as 1920x1080, not {text!r}")
    return int(width), int(height)


def _region(text: str) -> tuple[int, int, int, int]:
    size, *corner = text.split("+")
    if len(corner) != 2 or not all(map(str.isdecimal, corner)):
        raise argparse.ArgumentTypeError(f"expected WxH+X+Y, such as 512x512+100+0, not {text!r}")
    return int(corner[0]), int(corner[1]), *_size(size)


def _groups(text: str) -> frozenset[str]:
    try:
        return groups(text)
    except NicError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _spelled_out(arguments: Sequence[str]) -> list[str]:
    """What follows --keep-metadata is its value only if it is no option and no input."""

    def is_a_value(text: str) -> bool:
        is_a_word = text[:1].isalpha() and text.replace(",", "").isalpha()
        return is_a_word and not Path(text[:255]).exists()

    return [
        f"{text}={ALL}" if text == "--keep-metadata" and not is_a_value(following) else text
        for text, following in zip(arguments, [*arguments[1:], ""], strict=False)
    ]


def _parser() -> argparse.ArgumentParser:
    def settings(summary: str, examples: Sequence[str]) -> dict:
        return {
            "description": summary,
            "epilog": "examples:\n" + "\n".join(f"  nicrun {line}" for line in examples),
            "formatter_class": argparse.RawDescriptionHelpFormatter,
            "allow_abbrev": False,
        }

    def add_version(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--version", action="version", version=f"nicrun {VERSION}")

    examples = ["encode photo.png -o photo.nic", "decode photo.nic -o back.png"]
    root = _Parser("nicrun", **settings("Encode and decode with a learned image codec.", examples))
    add_version(root)
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *examples: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=summary, **settings(summary, examples))
        add_version(parser)
        if name == "info":
            return parser
        add = parser.add_argument_group("model and device").add_argument
        if name == "eval":
            add("--bundle", nargs="+", metavar="PATH", help="a curve for each (default: shipped)")
        else:
            add("--bundle", metavar="PATH", help="what nicexport wrote (default: shipped)")
        add("--backend", choices=_backends.NAMES, default="auto", help="(default: auto)")
        add(
            "--priors",
            choices=_backends.PLACEMENTS,
            default="auto",
            help="where they run if there is a GPU (default: auto, the quicker that works)",
        )
        add("--threads", type=_ranged(int, 1, 1024), metavar="N", help="(default: all, up to 8)")
        add(
            "--max-pixels",
            type=_COUNT,
            default=MAX_PIXELS,
            metavar="N",
            help=f"refuse larger pictures (default: {MAX_PIXELS})",
        )
        return parser

    def converter(parser: argparse.ArgumentParser, inputs: str) -> None:
        parser.add_argument("inputs", nargs="+", metavar="IN", help=f"{inputs}, folders, or -")
        parser.add_argument(
            "-o", "--output", metavar="OUT", help="a file, a folder, or - (default: beside IN)"
        )
        add = parser.add_mutually_exclusive_group().add_argument
        add("-f", "--force", action="store_true", help="replace existing files")
        add("--skip-existing", action="store_true", help="leave them, so that a long job resumes")
        parser.add_argument("--quiet", action="store_true", help="print only errors and notices")

    def encoder(add: Callable[..., object], default_tune: str) -> None:
        add("--tune", choices=TUNES, help=f"the shipped weights to use (default: {default_tune})")
        add(
            "--effort",
            type=_ranged(int, 1, MOST_EFFORT),
            default=1,
            metavar=f"1..{MOST_EFFORT}",
            help="above 1, refine each file for its picture, slowly (default: 1, one pass)",
        )

    encode = command(
        "encode",
        "Compress images.",
        "encode photo.jpg --quality 80",
        "encode photos/ -o small/ --max-bytes 50000",
        "encode photos/ -o small/ --keep-metadata credit,dates",
        "encode - -o - < photo.png > photo.nic",
    )
    converter(encode, "images")
    add = encode.add_mutually_exclusive_group().add_argument
    add("-q", "--quality", type=_QUALITY, metavar="0..100", help=f"(default: {DEFAULT})")
    add("--bpp", type=_POSITIVE, metavar="X", help="at most this many bits a pixel")
    add("--max-bytes", type=_COUNT, metavar="N", help="at most this many bytes")
    add("--lambda", type=_POSITIVE, dest="lmbda", metavar="L", help="the model's own rate weight")
    encoder(encode.add_argument, "perceptual")
    encode.add_argument(
        "--lossless",
        action=argparse.BooleanOptionalAction,
        help="keep every pixel (default: only where that makes the smaller file)",
    )
    encode.add_argument(
        "--keep-metadata",
        nargs="?",
        type=_groups,
        default=False,
        metavar="KINDS",
        help=f"keep all, which may hold a location, or some of {','.join(GROUPS)}",
    )
    encode.add_argument(
        "--alpha-quality",
        type=_QUALITY,
        default=100,
        metavar="0..100",
        help="(default: 100, which is exact)",
    )

    decode = command(
        "decode",
        "Decompress nic files. OUT's extension picks the format.",
        "decode photo.nic -o photo.webp",
        "decode small/ -o back/ --target-ms 50",
        "decode small/ -o thumbnails/ --format jpg --scale 8",
        "decode half-downloaded.nic --partial",
    )
    converter(decode, "nic files")
    add = decode.add_mutually_exclusive_group().add_argument
    add("--decoder", metavar="NAME", help="one of the bundle's decoders, such as fast or best")
    add("--target-ms", type=_POSITIVE, metavar="T", help="the best decoder that is this quick")
    decode.add_argument("--partial", action="store_true", help="decode a file that was cut short")
    add = decode.add_argument
    add(
        "--format",
        type=lambda name: "." + name.lower().removeprefix("."),
        metavar="EXTENSION",
        help="such as jpg (default: OUT's, or png, or for pages and floats tif)",
    )
    add("--scale", type=int, choices=(1, 2, 4, 8, 16), default=1, help="so many times smaller")
    add("--region", type=_region, metavar="WxH+X+Y", help="only this part, of the scaled picture")
    add("--frame", type=_ranged(int, 0, 1 << 30), metavar="N", help="only this one, counted from 0")
    add("--depth", type=int, choices=[8], help="(default: as many bits as the format can hold)")

    add = command(
        "info",
        "Describe a nic file, a bundle or a pack.",
        "info photo.nic",
        "info my-bundle/ --json",
    ).add_argument
    add("path", nargs="?", metavar="FILE_OR_BUNDLE", help="(default: the shipped bundle)")
    add("--json", action="store_true", help="print JSON")

    add = command(
        "eval",
        "Measure rate and distortion from real bytes, beside JPEG, WebP, AVIF and JPEG XL.",
        "eval kodak/ -o report/ --anchors vtm.json --same-pictures",
        "eval kodak/ -o report/ --bundle mine/ --bundle baseline/ --anchors yesterday/eval.json",
    ).add_argument
    add("folder", type=Path, metavar="FOLDER", help="images, best if never compressed lossily")
    add(
        "-o", "--output", type=Path, metavar="DIR", help="write eval.html, eval.json and plots here"
    )
    curves = '{"name": {"bpp": [], "psnr": []}}'
    add(
        "--anchors",
        type=Path,
        nargs="+",
        default=[],
        metavar="FILE",
        help=f"an earlier eval.json, one of CompressAI's results, or {curves}",
    )
    add(
        "--same-pictures",
        action="store_true",
        help="the published anchors are for these pictures, so give BD-rates",
    )
    add("--qualities", type=_QUALITY, nargs="+", metavar="Q", help="(default: 0 15 ... 100)")
    encoder(add, "each for its metric, as the peers are")
    for metric, (low, high) in {"psnr": (29, 37), "ssimulacra2": (50, 85)}.items():
        add(
            f"--{metric}-range",
            type=_POSITIVE,
            nargs=2,
            default=(low, high),
            metavar=("LOW", "HIGH"),
            help=f"the scores that BD-rates cover (default: {low} {high})",
        )
    add("-f", "--force", action="store_true", help="replace an existing report")

    add = command(
        "bench",
        "Measure latency. With --target-ms, the exit status is 1 if the p95 is over it.",
        "bench photo.png -o report/ --target-ms 50",
        "bench --size 1920x1080 --backend tensorrt -o report/",
    ).add_argument
    add("image", nargs="?", type=Path, metavar="IMAGE", help="(default: a made-up picture)")
    add("-o", "--output", type=Path, metavar="DIR", help="write report.json and report.html here")
    add("--target-ms", type=_POSITIVE, metavar="T", help="the p95 that a decoder must meet")
    add("--size", type=_size, metavar="WxH", help="crop or mirror the picture to this size")
    add("-q", "--quality", type=_QUALITY, metavar="0..100", help=f"(default: {DEFAULT})")
    add("--decoder", metavar="NAME", help="measure only this decoder")
    add("--runs", type=_COUNT, metavar="N", help="timed decodes (default: 100, fewer if slow)")
    add("-f", "--force", action="store_true", help="replace an existing report")

    command("verify", "Check that each backend here decodes correctly.", "verify --bundle mine/")
    return root


def _expanded(inputs: list[str]) -> list[str]:
    """Windows' shells leave * and ? to the program. No file's name there can hold either."""
    found = []
    for given in inputs:
        pattern = given.replace("[", "[[]")
        found += sorted(glob.glob(pattern)) or [given]  # noqa: PTH207
    return found


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """SIGTERM unwinds, as Ctrl-C does, so that no draft is left."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the locale's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # The collections at exit would take as long as a decode.
    parser = _parser()
    args = parser.parse_args(_spelled_out(sys.argv[1:] if argv is None else argv))
    if getattr(args, "lossless", None) and (args.quality is not None or args.lmbda):
        parser.error("--lossless takes no --quality or --lambda")
    if sys.platform == "win32" and hasattr(args, "inputs"):
        args.inputs = _expanded(args.inputs)
    module = {"encode": "convert", "decode": "convert", "eval": "evaluate"}.get(args.command)
    try:
        with console.showing_notices(), _ending_tidily():
            status: int = import_module(f"{__package__}.{module or args.command}").run(args)
        sys.stdout.flush()
        return status
    except console.UsageError as error:
        parser.error(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (NicError, OSError, MemoryError) as error:
        where = getattr(error, "filename", None)
        console.complain(error if where is None else NicError(f"{where}: {reason(error)}"))
    except KeyboardInterrupt:
        return 130
    return 1
