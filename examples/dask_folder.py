"""Compress a large folder of pictures on a Dask cluster. Run it again, and it goes on.

    pip install distributed
    python examples/dask_folder.py photos/ small/ --quality 60 --scheduler tcp://HOST:8786

With no --scheduler, it starts workers on this machine. Every worker needs nicrun, and must see both
folders under the same paths. photos/a.jpg becomes small/a.jpg.nic.
"""

import argparse
import itertools
import os
import shutil
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from distributed import Client, KilledWorker, as_completed
from PIL import Image

import nicrun

IN_FLIGHT = 256  # Tasks, so that a folder of millions does not swamp the scheduler.


def convert(codec: nicrun.Codec, source: Path, target: Path, quality: float) -> str:
    """The target appears whole or not at all, so a lost worker leaves nothing wrong behind."""
    try:
        data = codec.encode(source, quality)
    except nicrun.NicError as error:
        is_named_as_one = source.suffix.lower() in Image.registered_extensions()
        return str(error) if is_named_as_one or "not an image" not in str(error) else "passed over"
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    shutil.copystat(source, draft)
    draft.replace(target)
    return "encoded"


def pending(source: Path, output: Path, counts: Counter[str]) -> Iterator[tuple[Path, Path]]:
    for path in source.rglob("*"):
        under = path.relative_to(source)
        if not path.is_file() or path.suffix == ".nic" or any(p[0] == "." for p in under.parts):
            continue
        target = output / under.with_name(f"{path.name}.nic")
        if target.exists():
            counts["done before"] += 1
        else:
            yield path, target


def convert_folder(
    client: Client,
    source: Path,
    output: Path,
    quality: float,
    on_result: Callable[[], object] = tuple,
) -> Counter[str]:
    """Dask gives a lost worker's tasks to another."""
    counts: Counter[str] = Counter()
    jobs, running, names = pending(source.resolve(), output.resolve(), counts), as_completed(), {}

    # As the result of a task, it is loaded once in each worker. Dask gives each thread a core.
    codec = client.submit(nicrun.Codec, threads=1)

    def submit(count: int) -> None:
        for path, target in itertools.islice(jobs, count):
            future = client.submit(convert, codec, path, target, quality, pure=False)
            names[future] = path
            running.add(future)

    submit(IN_FLIGHT)
    for future in running:
        path = names.pop(future)
        try:
            outcome = future.result()
        except (KilledWorker, OSError) as error:
            outcome = str(error)
        if outcome not in ("encoded", "passed over"):
            print(f"{str(path)!r}: {outcome}", file=sys.stderr)
            outcome = "failed"
        counts[outcome] += 1
        on_result()
        submit(1)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--quality", type=float, default=70)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    args = parser.parse_args()
    if not args.source.is_dir():
        parser.error(f"{args.source} is no folder")
    with Client(args.scheduler) if args.scheduler else Client(dashboard_address=None) as client:
        counts = convert_folder(client, args.source, args.output, args.quality)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()) or "no files")
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
