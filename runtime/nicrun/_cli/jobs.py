"""Pair each input of `encode` or `decode` with its output."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from os.path import isdir, isfile
from pathlib import Path
from typing import NamedTuple

from .._about import MAGIC
from .._errors import reason
from .console import UsageError


@dataclass(frozen=True)
class Job:
    source: Path | None  # None is standard input.
    target: Path | None  # None is standard output.
    problem: str | None = None
    may_be_renamed: bool = False  # Its name is our choice, and not the user's.

    def targets(self) -> Iterator[Path]:
        """Its own, and then those that it takes if another picture has that."""
        assert self.target and self.source
        yield self.target
        if self.may_be_renamed:
            suffix = self.target.suffix
            yield self.target.with_name(self.source.name + suffix)
            yield from (self.target.with_name(f"{self.source.name}-{n}{suffix}") for n in count(2))


class Tree(NamedTuple):
    found: list[Path]
    passed_over: list[Path]  # A hidden or linked folder is not entered, and counts as one.
    unreadable: dict[Path, str]


def is_nic(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".nic" or file.read(len(MAGIC)) == MAGIC
    except OSError:
        return path.suffix.lower() == ".nic"


def walk(folder: Path, wanted: Callable[[Path], bool]) -> Tree:
    tree = Tree([], [], {})

    def fail(error: OSError) -> None:
        tree.unreadable[Path(error.filename)] = reason(error)

    for root, folders, files in os.walk(folder, onerror=fail):
        entered = []
        for name in sorted([*folders, *files]):
            path = Path(root, name)
            try:
                if name[0] != "." and path.is_dir() and not path.is_symlink():
                    entered.append(name)
                elif name[0] != "." and path.is_file() and wanted(path):
                    tree.found.append(path)
                else:
                    tree.passed_over.append(path)
            except OSError as error:
                fail(error)
        folders[:] = entered
    return tree


def plan(
    inputs: list[str],
    output: str | None,
    suffix_for: Callable[[Path], str],
    wanted: Callable[[Path], bool],
    noun: str,
) -> tuple[list[Job], list[Path]]:
    """The jobs, and the folders' files that were passed over."""
    many = len(inputs) > 1 or (inputs[0] != "-" and isdir(inputs[0]))
    into_folder = output not in (None, "-") and (
        many or str(output).endswith(("/", os.sep)) or isdir(str(output))
    )
    if "" in (*inputs, output):
        raise UsageError("a path is empty")
    if "-" in inputs and (many or into_folder):
        raise UsageError("standard input must be the only input, and go to a file or to -")
    if output == "-" and many:
        raise UsageError("only one file can go to standard output")
    if inputs == ["-"] or (output and not into_folder):
        source = None if inputs == ["-"] else Path(inputs[0])
        return _without_clashes(
            [Job(source, Path(output) if output and output != "-" else None)]
        ), []
    if output and isfile(output):
        raise UsageError(f"{output} is a file, but several inputs need a folder")

    found: dict[Path, Path] = {}  # Each source, and its path under the output folder.
    passed_over: list[Path] = []
    jobs = []
    for path in map(Path, inputs):
        if not isdir(path):
            found.setdefault(path, Path(path.name))
            continue
        above = Path(path.resolve().name if len(inputs) > 1 else "")
        inside, others, unreadable = walk(path, wanted)
        jobs += [Job(entry, None, why) for entry, why in unreadable.items()]
        if not inside and not unreadable:
            jobs.append(Job(path, None, f"the folder holds no {noun}"))
        found |= {file: above / file.relative_to(path) for file in inside}
        passed_over += others
    places = {source: Path(output, under) if output else source for source, under in found.items()}
    # a.png and a.jpg become a.png.nic and a.jpg.nic.
    usual = {source: place.with_suffix(suffix_for(source)) for source, place in places.items()}
    shared = Counter(map(_identity, usual.values()))
    spellings: dict[str, list[Path]] = {}
    for source, place in places.items():
        suffix = (target := usual[source]).suffix
        if shared[_identity(target)] > 1:
            target = place.with_name(place.name + suffix)
        # Names that some file system would not tell apart, as by their case, are numbered.
        alike = spellings.setdefault(_identity(target), [])
        alike += [place] * (place not in alike)
        if number := alike.index(place):
            target = target.with_name(f"{target.stem}-{number + 1}{suffix}")
        jobs.append(Job(source, target, None, True))
    return _without_clashes(jobs), passed_over


def _identity(path: Path) -> str:
    """Equal for two paths that some file system would take for one."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _without_clashes(jobs: list[Job]) -> list[Job]:
    sources = {_identity(job.source) for job in jobs if job.source and isfile(job.source)}
    taken: dict[str, Job] = {}
    checked = []
    for job in jobs:
        problem = job.problem
        if job.target and _identity(job.target) in sources:
            problem = f"the output {job.target} is also an input; choose another with -o"
        elif job.target and (first := taken.setdefault(_identity(job.target), job)) is not job:
            problem = (
                f"{job.target} is the output of {first.source} too; give their folders instead"
            )
        checked.append(replace(job, problem=problem))
    return checked
