"""`nicrun encode` and `nicrun decode`."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from .._codec.api import Codec
from .._errors import NicError
from .._format import container
from .._images import reading, writing
from .._system import atomic
from . import console, jobs
from .jobs import Job

_FILES_IN_FLIGHT = 3
# Converts one file. Returns the bytes of its nic side, and a line about the result.
Converter = Callable[[Codec, argparse.Namespace, Job], tuple[int, str]]


def run(args: argparse.Namespace) -> int:
    convert: Converter
    if args.command == "encode":
        convert, todo = _encode, jobs.plan(args.inputs, args.output, ".nic", jobs.is_image)
    else:
        convert, todo = _decode, jobs.plan(args.inputs, args.output, ".png", jobs.is_nic)
    if todo[0].target is None and sys.stdout.isatty():
        raise console.UsageError(
            "standard output is a terminal; redirect it, or name a file with -o"
        )
    codec = console.open_codec(args)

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
        if len(todo) == 1 and job.target and not args.quiet:
            console.say(f"{job.target}: {summary}")
        return size

    progress = console.Progress(len(todo), args.quiet)
    sizes = []
    for size in _each(attempt, todo, on_gpu=codec._model.backend.name != "cpu"):
        progress.advance()
        if size is not None:
            sizes.append(size)
    failed = len(todo) - len(sizes)
    if len(todo) > 1 and (failed or not args.quiet):
        done = f"{args.command}d {len(sizes)} of {len(todo)} files, {sum(sizes):,} bytes"
        console.say(done + f"; {failed} failed" * bool(failed))
    return 1 if failed else 0


def _each(
    attempt: Callable[[Job], int | None], todo: list[Job], on_gpu: bool
) -> Iterator[int | None]:
    """On a GPU, files take turns: one's entropy coding and I/O overlap another's graphs."""
    if not on_gpu or len(todo) == 1:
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
def _writing(job: Job, force: bool) -> Iterator[IO[bytes]]:
    if job.target is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic.writing(job.target, replace=force) as file:
            yield file


def _encode(codec: Codec, args: argparse.Namespace, job: Job) -> tuple[int, str]:
    with _reading(job) as file:
        picture = reading.read(file, args.max_pixels, args.keep_metadata)
    data = codec._encode(picture, args.quality, args.bpp, args.max_bytes, args.lmbda)
    with _writing(job, args.force) as file:
        file.write(data)
    height, width, _ = picture.colour.shape
    bpp = 8 * len(data) / (width * height)
    return len(data), f"{width}x{height}, {len(data):,} bytes, {bpp:.3f} bpp"


def _decode(codec: Codec, args: argparse.Namespace, job: Job) -> tuple[int, str]:
    kind = writing.format_for(job.target.suffix if job.target else "")
    with _reading(job) as file:
        data = container.read(file)
    parts = codec._unpack(data, args.partial)
    decoding = codec._decoding(parts, args.target_ms)
    pixels = decoding.pixels()
    with _writing(job, args.force) as file:
        writing.write(file, kind, pixels, parts.header.metadata)
    return len(data), f"{parts.header.width}x{parts.header.height}, decoder {decoding.decoder.name}"
