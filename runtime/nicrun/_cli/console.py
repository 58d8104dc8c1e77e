"""What the command says on standard error: errors, notices and progress."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from .._codec.api import Codec
from .._errors import NicError, Notice, reason
from .._system import atomic, terminal

_subject: ContextVar[str] = ContextVar("subject", default="")
_BAR_WIDTH = 24


class UsageError(Exception):
    """A wrong call, which exits with status 2."""


def open_codec(args: argparse.Namespace, bundle: str | Path | None) -> Codec:
    decoder = getattr(args, "decoder", None)
    return Codec(
        bundle,
        args.backend,
        args.threads,
        decoder=decoder,
        max_pixels=args.max_pixels,
        priors=args.priors,
    )


def prepare_report(folder: Path, names: Sequence[str], force: bool) -> None:
    """Refuse now, and not after the measuring, a report that could not be written."""
    folder.mkdir(parents=True, exist_ok=True)
    if not force:
        for name in names:
            atomic.refuse_existing(folder / name)


def printable(text: str) -> str:
    """A file's name may hold line breaks and terminal escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    terminal.show("")
    sys.stderr.write(printable(text) + "\n")


def complain(error: BaseException) -> None:
    text = str(error) if isinstance(error, NicError) else reason(error)
    say(f"nicrun: {_subject.get()}{'out of memory' if isinstance(error, MemoryError) else text}")


@contextmanager
def about(name: object) -> Iterator[None]:
    """Name a file in this thread's errors and notices."""
    token = _subject.set(f"{name}: ")
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def showing_notices() -> Iterator[None]:
    def show(message: Warning | str, *args: object, **kwargs: object) -> None:
        say(f"nicrun: {_subject.get()}note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        yield


def take_standard_output() -> IO[bytes]:
    """From here on, whatever a library prints goes to standard error."""
    if sys.__stdout__ is None or sys.stdout is not sys.__stdout__:
        return sys.stdout.buffer
    sys.stdout.flush()
    own = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return own


class Progress:
    """A bar with the time left, shown only on a terminal and for more than one item."""

    def __init__(self, total: int, quiet: bool = False) -> None:
        self._total, self._done, self._start, self._quiet = total, 0, time.monotonic(), quiet

    def advance(self) -> None:
        self._done += 1
        self.show(self._done, self._total)

    def show(self, done: int, total: int) -> None:
        if total > 1:
            self._draw(done, total)

    def show_part(self, done: int, share_of_next: float) -> None:
        self._draw(done + share_of_next, self._total)

    def _draw(self, done: float, total: int) -> None:
        if self._quiet:
            return
        left = (time.monotonic() - self._start) / done * (total - done)
        bar = ("#" * int(_BAR_WIDTH * done / total)).ljust(_BAR_WIDTH, ".")
        line = f"[{bar}] {int(done)}/{total}, {left // 60:.0f}:{int(left % 60):02} left"
        terminal.show(line * (done < total))
