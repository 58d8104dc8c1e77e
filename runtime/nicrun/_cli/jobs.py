"""Pair each input of `encode` or `decode` with its output."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .._about import MAGIC
from .._errors import NicError
from .console import UsageError

NOUNS = {
    ".nic": "images",
    ".png": "nic files",
    ".npy": "nic files",
}  # The inputs, by the outputs' suffix.


@dataclass(frozen=True)
class Job:
    source: Path | None  # None is standard input.
    target: Path | None  # None is standard output.
    problem: str | None = None

    @property
    def is_done(self) -> bool:
        """An output that exists is whole, as none appears before it is."""
        return not self.problem and self.target is not None and self.target.is_file()


def is_nic(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".nic" or file.read(len(MAGIC)) == MAGIC
    except OSError:
        return path.suffix.lower() == ".nic"


def walk(folder: Path, wanted: Callable[[Path], bool]) -> tuple[list[Path], int]:
    """The wanted files of a tree, in order, and how many others it has.

    A hidden or linked folder is not entered, and counts as one.
    """
    found, others = [], 0

    def fail(error: OSError) -> None:
        raise error

    for root, folders, files in os.walk(folder, onerror=fail):
        others += len(folders) + len(files)
        folders[:] = sorted(n for n in folders if n[0] != "." and not Path(root, n).is_symlink())
        paths = (Path(root, name) for name in sorted(files) if not name.startswith("."))
        found += [path for path in paths if path.is_file() and wanted(path)]
        others -= len(folders)
    return found, others - len(found)


def plan(
    inputs: list[str], output: str | None, suffix: str, wanted: Callable[[Path], bool]
) -> tuple[list[Job], int]:
    """The jobs, and how many of the folders' files were passed over."""
    many = len(inputs) > 1 or (inputs[0] != "-" and Path(inputs[0]).is_dir())
    into_folder = output not in (None, "-") and (
        many or str(output).endswith(("/", os.sep)) or Path(str(output)).is_dir()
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
        ), 0
    if output and Path(output).is_file():
        raise UsageError(f"{output} is a file, but several inputs need a folder")

    found: dict[Path, Path] = {}  # Each source, and its path under the output folder.
    passed_over = 0
    for path in map(Path, inputs):
        if not path.is_dir():
            found.setdefault(path, Path(path.name))
            continue
        above = Path(path.resolve().name if len(inputs) > 1 else "")
        inside, others = walk(path, wanted)
        if not inside:
            raise NicError(f"{path}: the folder holds no {NOUNS[suffix]}")
        found |= {file: above / file.relative_to(path) for file in inside}
        passed_over += others
    places = {source: Path(output, under) if output else source for source, under in found.items()}
    # a.png and a.jpg become a.png.nic and a.jpg.nic.
    shared = Counter(_identity(place.with_suffix(suffix)) for place in places.values())
    jobs = []
    spellings: dict[str, list[Path]] = {}
    for source, place in places.items():
        target = place.with_suffix(suffix)
        if shared[_identity(target)] > 1:
            target = place.with_name(place.name + suffix)
        # Names that some file system would not tell apart, as by their case, are numbered.
        alike = spellings.setdefault(_identity(target), [])
        alike += [place] * (place not in alike)
        if number := alike.index(place):
            target = target.with_name(f"{target.stem}-{number + 1}{suffix}")
        jobs.append(Job(source, target))
    return _without_clashes(jobs), passed_over


def _identity(path: Path) -> str:
    """Equal for two paths that some file system would take for one."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _without_clashes(jobs: list[Job]) -> list[Job]:
    sources = {_identity(job.source) for job in jobs if job.source and job.source.is_file()}
    taken: dict[str, Job] = {}
    checked = []
    for job in jobs:
        problem = None
        if job.target and _identity(job.target) in sources:
            problem = f"the output {job.target} is also an input; choose another with -o"
        elif job.target and (first := taken.setdefault(_identity(job.target), job)) is not job:
            problem = (
                f"{job.target} is the output of {first.source} too; give their folders instead"
            )
        checked.append(Job(job.source, job.target, problem))
    return checked
