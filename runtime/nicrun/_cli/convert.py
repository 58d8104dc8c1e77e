"""`nicrun encode` and `nicrun decode`."""

import argparse
import io
import os
import stat
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal

from .._about import MAGIC
from .._codec import frames
from .._codec.api import Codec
from .._codec.decoding import View, view_of
from .._codec.request import Request
from .._errors import NicError, notify, reason
from .._format import container
from .._format.bundle import start_of
from .._system import atomic
from . import console, jobs, summary, writers
from .jobs import Job
from .summary import Converted

_FILES_IN_FLIGHT = 3
Outcome = Converted | Literal["failed", "done before"]


class _OutputError(Exception):
    """Standard output has failed, which is no fault of the input."""


def run(args: argparse.Namespace) -> int:
    if args.output == "-" or (args.inputs == ["-"] and not args.output):
        if sys.stdout.isatty():
            raise console.UsageError(
                "standard output is a terminal; redirect it, or name a file with -o"
            )
        args.pipe = console.take_standard_output()
    codec, is_encode = console.open_codec(args, args.bundle), args.command == "encode"
    noun = "images" if is_encode else "nic files"
    planned, passed_over = jobs.plan(args.inputs, args.output, *_kinds(codec, args), noun)
    for folder in {job.target.parent for job in planned if job.may_be_renamed and job.target}:
        atomic.sweep(folder)

    def attempt(job: Job) -> Outcome:
        with console.about(job.source or "standard input"):
            try:
                if job.problem:
                    raise NicError(job.problem)
                return _convert(codec, args, job, len(planned) == 1 and not args.quiet)
            except BrokenPipeError:
                raise
            except (NicError, OSError, MemoryError) as error:
                console.complain(error)
                return "failed"

    progress, outcomes = console.Progress(len(planned), args.quiet), []
    try:
        for outcome in _each(attempt, planned, codec):
            progress.advance()
            outcomes.append(outcome)
    except _OutputError as error:
        raise NicError(f"cannot write to standard output: {error}") from None
    done = [outcome for outcome in outcomes if isinstance(outcome, Converted)]
    others = {why: outcomes.count(why) for why in ("failed", "done before")}
    others["grew"] = sum(is_encode and one.bytes_out > one.bytes_in for one in done)
    others[f"passed over as hidden or not {noun}"] = len(passed_over)
    is_one = len(planned) == 1 and not (passed_over or others["done before"])
    if not is_one and (others["failed"] or not args.quiet):
        outputs = {job.target for job in planned}
        named = [path for path in passed_over if path not in outputs and not args.quiet]
        summary.of_a_folder(args.command, done, others, named)
    return 1 if others["failed"] else 0


def _kinds(
    codec: Codec, args: argparse.Namespace
) -> tuple[Callable[[Path], str], Callable[[Path], bool]]:
    """The suffix of an input's output, and whether a folder's file is an input."""
    if args.command == "encode":
        from .._images import reading

        return lambda path: ".nic", _is_array if codec._bands else reading.is_image

    def suffix_for(path: Path) -> str:
        with suppress(NicError, OSError):
            if not args.format and start_of(path, len(MAGIC) + 1) > MAGIC + b"\2":
                return _suffix(args, codec._album(path, partial=True))
        return args.format or ".png"

    return suffix_for, jobs.is_nic


def _suffix(args: argparse.Namespace, album: container.Album) -> str:
    return args.format or writers.default_suffix(album)


def _is_array(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def _each(attempt: Callable[[Job], Outcome], todo: list[Job], codec: Codec) -> Iterator[Outcome]:
    """On a GPU, files take turns: one's entropy coding and I/O overlap another's graphs."""
    waiting = iter(todo)
    for job in waiting:
        yield attempt(job)
        if any(model.backend.on_gpu for model in codec._models.values()):
            from concurrent.futures import ThreadPoolExecutor

            pool = ThreadPoolExecutor(_FILES_IN_FLIGHT)
            try:
                yield from pool.map(attempt, waiting)
            finally:
                pool.shutdown(cancel_futures=True)


def _convert(codec: Codec, args: argparse.Namespace, job: Job, tells: bool) -> Outcome:
    """Another run may write the same output meanwhile."""
    resumes = args.skip_existing and job.source and job.target
    for target in job.targets() if resumes else [job.target]:
        try:
            if target and not args.force:
                atomic.refuse_existing(target)
            convert = _encode if args.command == "encode" else _decode
            result = convert(codec, args, replace(job, target=target))
        except atomic.ExistsError:
            if not args.skip_existing:
                raise
            if not (job.source and target) or _is_of(codec, args, job.source, target):
                return "done before"
            continue
        if tells and target:
            dropped = summary.of_dropped(Counter(result.dropped), False)
            console.say("; ".join(filter(None, [f"{target}: {result.line}", dropped])))
        return result
    raise NicError(f"{job.target} exists, and is another picture; add --force to replace it")


def _is_of(codec: Codec, args: argparse.Namespace, source: Path, target: Path) -> bool:
    from .likeness import are_alike

    if args.command == "encode":
        return are_alike(codec, target, source, View(), 0)
    return are_alike(codec, source, target, _view(args), args.frame or 0)


@contextmanager
def _reading(job: Job) -> Iterator[IO[bytes]]:
    if job.source is None:
        yield sys.stdin.buffer
    else:
        with job.source.open("rb") as file:
            yield file


@contextmanager
def _writing(job: Job, args: argparse.Namespace) -> Iterator[IO[bytes]]:
    if job.target:
        like = job.source.stat() if job.source else None
        like = like if like and stat.S_ISREG(like.st_mode) else None
        with atomic.writing(job.target, args.force, like) as file:
            yield file
        return
    try:
        yield args.pipe
        args.pipe.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), args.pipe.fileno())  # It would flush at exit.
        raise _OutputError(reason(error)) from None


def _encode(codec: Codec, args: argparse.Namespace, job: Job) -> Converted:
    from .._images import bands, reading

    with _reading(job) as given:
        file = given if given.seekable() else io.BytesIO(given.read())
        if codec._bands:
            picture = bands.read(file, codec._bands, args.max_pixels)
        else:
            picture = reading.read(file, args.max_pixels, args.keep_metadata)
        size = file.seek(0, io.SEEK_END)
    rates = args.quality, args.bpp, args.max_bytes, args.lmbda
    request = Request(*rates, args.lossless, args.effort, args.tune, args.alpha_quality)
    data = codec._encode(picture, request, console.Progress(0, args.quiet).show)
    with _writing(job, args) as file:
        file.write(data)
    if len(data) > size:
        hint = "; --alpha-quality may shrink it" * (picture.alpha is not None and not args.lossless)
        notify(f"it grew, from {size:,} bytes to {len(data):,}{hint}")
    (height, width, _), every = picture.colour.shape, (picture, *picture.later)
    facts = [f"{width}x{height}", *[f"{len(every)} frames"] * (len(every) > 1)]
    facts += [picture.deep.depth.dtype] if picture.deep else []
    facts += [
        f"{len(data):,} bytes",
        f"{8 * len(data) / sum(p.pixel_count for p in every):.3f} bpp",
    ]
    facts += ["lossless"] * (codec._unpack(data).header.model_id is None)
    return Converted(
        size, len(data), ", ".join(facts), frozenset().union(*(p.dropped for p in every))
    )


def _view(args: argparse.Namespace) -> View:
    return view_of(args.scale, args.region, args.depth != 8)


def _decode(codec: Codec, args: argparse.Namespace, job: Job) -> Converted:
    with _reading(job) as file:
        data = container.read(file)
    album = codec._album(data, args.partial)
    chosen = list(album) if args.frame is None else [album.frame(args.frame)]
    named = job.target.suffix.lower() if job.target else ""
    plan = writers.plan(
        args.format or named or _suffix(args, album), chosen, album.plays, _view(args)
    )
    decoded = [frames.decoded(codec, frame, plan.view, args.target_ms) for frame in plan.frames]
    if not album.complete and album[0].header.complete:
        notify(f"the file is cut short: {len(album)} frame(s) arrived")
    with _writing(job, args) as file:
        try:
            plan.write(file, [frame for frame, _ in decoded])
        except (NicError, OSError, MemoryError):
            raise
        except Exception as error:  # The other formats' libraries raise nearly every kind.
            raise NicError(f"cannot write the picture: {reason(error)}") from None
    height, width, *_ = decoded[0][0].pixels.shape or ()
    several = f", {len(decoded)} frames" * (len(decoded) > 1)
    written = job.target.stat().st_size if job.target else 0
    return Converted(len(data), written, f"{width}x{height}{several}, {decoded[0][1]}")
