"""Write a bundle's folder so that it appears whole or not at all."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from nicrun import NicError
from nicrun._for_export import Bundle, family, reason
from nicrun._format.manifest import Manifest, serialise

_OTHER_FILES = ("manifest.json", "tables.bin", "probe.bin", family.INDEX)


def check_target(folder: Path, force: bool) -> None:
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not any((folder / name).is_file() for name in ("tables.bin", family.INDEX)):
        raise NicError(f"{folder} exists and is not a bundle; choose another folder")
    for path in folder.rglob("*"):
        ours = path.suffix in (".onnx", ".rows", ".engine") or path.name in _OTHER_FILES
        if path.is_file() and not ours and path.name != ".DS_Store":
            raise NicError(f"{path} is no part of the bundle and would be lost; move it first")
    if not force:
        raise NicError(f"{folder} holds a bundle; add --force to replace it")


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """An empty folder, which takes the place of `folder` if all goes well."""
    folder = folder.resolve()
    draft, old = (folder.with_name(f".{folder.name}.{os.getpid()}.{end}") for end in ("new", "old"))
    try:
        draft.mkdir(parents=True)
        yield draft
        if folder.exists():
            folder.rename(old)
        draft.rename(folder)
    except OSError as error:
        raise NicError(f"cannot write {folder}: {reason(error)}") from None
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def copy(source: Path, folder: Path) -> None:
    """A bundle or a family, into a draft. An engine that is missing or altered is left out."""
    if members := family.members(source):
        shutil.copy(source / family.INDEX, folder)
        for member in members:
            copy(member, folder / member.name)
        return
    bundle = Bundle(source)
    manifest = bundle.manifest
    store(folder, manifest, {name: bundle.read(name) for name in manifest.files})
    for entry in manifest.engines:
        for graph in entry.digests:
            if engine := bundle.read_engine(entry, graph):
                (folder / entry.file(graph)).parent.mkdir(parents=True, exist_ok=True)
                (folder / entry.file(graph)).write_bytes(engine)


def store(folder: Path, manifest: Manifest, files: Mapping[str, bytes]) -> Bundle:
    """Add files to a draft, and open it as the runtime will."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    manifest = replace(manifest, files=manifest.files | digests)
    (folder / "manifest.json").write_bytes(serialise(manifest))
    return Bundle(folder)
