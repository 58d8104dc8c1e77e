"""Files that appear whole or not at all."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from .._errors import NicError, reason

_DRAFT = re.compile(r"\.nic-[0-9a-f]{12}\.tmp")
_ABANDONED_SECONDS = 600


class ExistsError(NicError):
    pass


def sweep(folder: Path) -> None:
    """Remove the drafts of runs that were killed. One that is being written is recent."""
    with suppress(OSError):
        for path in [path for path in folder.iterdir() if _DRAFT.fullmatch(path.name)]:
            if path.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                path.unlink()


def refuse_existing(path: Path) -> None:
    if os.path.isfile(path):
        raise ExistsError(f"{path} exists; add --force to replace it")


@contextmanager
def writing(
    path: Path, replace: bool = True, like: os.stat_result | None = None
) -> Iterator[IO[bytes]]:
    """It takes the permissions and the time of `like`, or the permissions of what it replaces."""
    try:
        if path.exists() and not path.is_file():  # A device or a pipe is written to, not replaced.
            with path.open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".nic-{os.urandom(6).hex()}.tmp")
        try:
            mode = 0o666 if like is None else 0o600
            with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if not replace:
                refuse_existing(path)
            if os.name == "posix":  # Windows has only read-only, which would strand the draft.
                with suppress(OSError):
                    draft.chmod(_permissions(draft, like or target.stat()))
            draft.replace(target)
            if like:
                with suppress(OSError):
                    os.utime(target, ns=(like.st_atime_ns, like.st_mtime_ns))
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise NicError(f"cannot write {path}: {reason(error)}") from None


def _permissions(draft: Path, like: os.stat_result) -> int:
    """What one group may do is not given to another."""
    with suppress(OSError):
        os.chown(draft, -1, like.st_gid)
    return like.st_mode & (
        0o777 if draft.stat().st_gid == like.st_gid else 0o707 | like.st_mode % 8 << 3
    )


def write(path: Path, content: bytes, replace: bool = True) -> None:
    with writing(path, replace) as file:
        file.write(content)
