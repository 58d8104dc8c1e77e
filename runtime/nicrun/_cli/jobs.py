"""Pair each input of `encode` or `decode` with its output."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from .._errors import NicError
from .._format.container import MAGIC
from .console import UsageError


@dataclass(frozen=True)
class Job:
    source: Path | None  # None is standard input.
    target: Path | None  # None is standard output.
    problem: str | None = None


def is_image(path: Path) -> bool:
    suffix = path.suffix.lower()
    kind = Image.registered_extensions().get(suffix)
    return suffix in (".heic", ".heif", ".jxl") or (
        kind in Image.OPEN and kind not in ("NIC", "EPS", "MPEG", "HDF5", "BUFR", "GRIB", "WMF")
    )


def is_nic(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".nic" or file.read(len(MAGIC)) == MAGIC
    except OSError:
        return path.suffix.lower() == ".nic"


def walk(folder: Path, wanted: Callable[[Path], bool]) -> Iterator[Path]:
    """The wanted files of a tree, in order. Hidden files and folders are passed over."""

    def fail(error: OSError) -> None:
        raise error

    for root, folders, files in os.walk(folder, onerror=fail):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(root, name) for name in sorted(files) if not name.startswith("."))
        yield from (path for path in paths if path.is_file() and wanted(path))


def plan(
    inputs: list[str], output: str | None, suffix: str, wanted: Callable[[Path], bool]
) -> list[Job]:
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
        return _without_clashes([Job(source, Path(output) if output and output != "-" else None)])
    if output and Path(output).is_file():
        raise UsageError(f"{output} is a file, but several inputs need a folder")

    found: dict[Path, Path] = {}  # Each source, and its path under the output folder.
    for path in map(Path, inputs):
        if not path.is_dir():
            found.setdefault(path, Path(path.name))
            continue
        above = Path(path.resolve().name if len(inputs) > 1 else "")
        inside = {file: above / file.relative_to(path) for file in walk(path, wanted)}
        if not inside:
            raise NicError(
                f"{path}: the folder holds no {'images' if suffix == '.nic' else 'nic files'}"
            )
        found |= inside
    places = {source: Path(output, under) if output else source for source, under in found.items()}
    # a.png and a.jpg become a.png.nic and a.jpg.nic.
    shared = Counter(_identity(place.with_suffix(suffix)) for place in places.values())
    jobs = []
    for source, place in places.items():
        target = place.with_suffix(suffix)
        if shared[_identity(target)] > 1:
            target = place.with_name(place.name + suffix)
        jobs.append(Job(source, target))
    return _without_clashes(jobs)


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
