"""`nicrun encode` and `nicrun decode`."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .._codec.api import Codec
from .._codec.request import Request
from .._errors import NicError
from .._format import container
from .._system import atomic
from . import console, jobs, writers
from .jobs import Job

_FILES_IN_FLIGHT = 3
# Converts one file. Returns the bytes of its nic side, and a line about the result.
Converter = Callable[[Codec, argparse.Namespace, Job], tuple[int, str]]


def run(args: argparse.Namespace) -> int:
    convert: Converter
    if args.output == "-" or (args.inputs == ["-"] and not args.output):
        if sys.stdout.isatty():
            raise console.UsageError(
                "standard output is a terminal; redirect it, or name a file with -o"
            )
        args.pipe = console.take_standard_output()
    codec = console.open_codec(args, args.bundle)
    if args.command == "encode":
        from .._images import reading

        convert, wanted, suffix = _encode, _is_array if codec._bands else reading.is_image, ".nic"
    else:
        convert, wanted, suffix = _decode, jobs.is_nic, ".npy" if codec._bands else ".png"
    planned, passed_over = jobs.plan(args.inputs, args.output, suffix, wanted)
    todo = [job for job in planned if not (args.skip_existing and job.is_done)]

    def attempt(job: Job) -> int | None:
        with console.about(job.source or "standard input"):
            try:
                if job.problem:
                    raise NicError(job.problem)
                if job.target and not args.force:
                    atomic.refuse_existing(job.target)
                size, summary = convert(codec, args, job)
            except BrokenPipeError:
                raise
            except (NicError, OSError, MemoryError) as error:
                console.complain(error)
                return None
        if len(planned) == 1 and job.target and not args.quiet:
            console.say(f"{job.target}: {summary}")
        return size

    progress = console.Progress(len(todo), args.quiet)
    sizes = []
    for size in _each(attempt, todo, codec):
        progress.advance()
        if size is not None:
            sizes.append(size)
    failed = len(todo) - len(sizes)
    others = {
        "failed": failed,
        "done before": len(planned) - len(todo),
        f"passed over as hidden or not {jobs.NOUNS[suffix]}": passed_over,
    }
    if (len(todo) != 1 or len(planned) > 1 or passed_over) and (failed or not args.quiet):
        done = f"{args.command}d {len(sizes)} of {len(planned)} files, {sum(sizes):,} bytes"
        console.say(
            "; ".join([done, *(f"{count} {why}" for why, count in others.items() if count)])
        )
    return 1 if failed else 0


def _is_array(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def _each(
    attempt: Callable[[Job], int | None], todo: list[Job], codec: Codec
) -> Iterator[int | None]:
    """On a GPU, files take turns: one's entropy coding and I/O overlap another's graphs."""
    yield from map(attempt, todo[:1])
    todo = todo[1:]
    if not any(model.backend.on_gpu for model in codec._models.values()):
        yield from map(attempt, todo)
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(_FILES_IN_FLIGHT)
    try:
        yield from pool.map(attempt, todo)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _reading(job: Job) -> Iterator[IO[bytes]]:
    if job.source is None:
        yield sys.stdin.buffer
    else:
        with job.source.open("rb") as file:
            yield file


@contextmanager
def _writing(job: Job, args: argparse.Namespace) -> Iterator[IO[bytes]]:
    if job.target is None:
        yield args.pipe
        args.pipe.flush()
    else:
        with atomic.writing(job.target, replace=args.force) as file:
            yield file


def _encode(codec: Codec, args: argparse.Namespace, job: Job) -> tuple[int, str]:
    from .._images import bands, reading

    with _reading(job) as file:
        if codec._bands:
            picture = bands.read(file, codec._bands, args.max_pixels)
        else:
            picture = reading.read(file, args.max_pixels, args.keep_metadata)
    request = Request(
        args.quality, args.bpp, args.max_bytes, args.lmbda, args.lossless, args.effort, args.tune
    )
    data = codec._encode(picture, request, console.Progress(0, args.quiet).show)
    with _writing(job, args) as file:
        file.write(data)
    height, width, _ = picture.colour.shape
    how = ", lossless" * (codec._unpack(data).header.model_id is None)
    bpp = 8 * len(data) / (width * height)
    return len(data), f"{width}x{height}, {len(data):,} bytes, {bpp:.3f} bpp{how}"


def _decode(codec: Codec, args: argparse.Namespace, job: Job) -> tuple[int, str]:
    with _reading(job) as file:
        data = container.read(file)
    parts = codec._unpack(data, args.partial)
    write = writers.choose(job.target.suffix.lower() if job.target else "", parts)
    pixels, how = codec._pixels(parts, args.target_ms)
    with _writing(job, args) as file:
        write(file, pixels)
    return len(data), f"{parts.header.width}x{parts.header.height}, {how}"
