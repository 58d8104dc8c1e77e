"""What `encode` and `decode` say at the end."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from . import console


class Converted(NamedTuple):
    bytes_in: int
    bytes_out: int
    line: str
    dropped: frozenset[str] = frozenset()


def of_dropped(counts: Counter[str], several: bool) -> str:
    names = (name + f" ({count})" * several for name, count in sorted(counts.items()))
    return f"dropped {', '.join(names)}, which --keep-metadata keeps" * bool(counts)


def of_a_folder(
    command: str, done: Sequence[Converted], others: dict[str, int], passed_over: Sequence[Path]
) -> None:
    for path in passed_over:
        console.say(f"passed over {path}")
    total = len(done) + others["failed"] + others["done before"]
    read, written = sum(one.bytes_in for one in done), sum(one.bytes_out for one in done)
    parts = [f"{command}d {len(done)} of {total} files, {read:,} bytes to {written:,}"]
    parts += [f"{count} {why}" for why, count in others.items() if count]
    parts.append(of_dropped(Counter(name for one in done for name in one.dropped), True))
    console.say("; ".join(filter(None, parts)))
