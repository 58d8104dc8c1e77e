"""A bundle's folder: its manifest, and its files with their checksums."""

import hashlib
from pathlib import Path

from .._errors import NicError
from .._limits import MAX_MANIFEST_BYTES
from . import manifest_check


class Folder:
    def __init__(self, path: Path) -> None:
        self._root = path
        with self._path("manifest.json").open("rb") as file:
            text = file.read(MAX_MANIFEST_BYTES + 1)
        if len(text) > MAX_MANIFEST_BYTES:
            raise NicError(f"manifest.json is over the limit of {MAX_MANIFEST_BYTES >> 20} MiB")
        self.manifest = manifest_check.parse(text)
        self._digests = dict(self.manifest.files)
        for name in self._digests:
            self._path(name)
        for entry in self.manifest.engines:
            self._digests |= {entry.file(graph): digest for graph, digest in entry.digests.items()}

    def read(self, name: str) -> bytes:
        content = self._path(name).read_bytes()
        if hashlib.sha256(content).hexdigest() != self._digests.get(name):
            raise NicError(f"{name} was altered after the export; copy or export the bundle again")
        return content

    def _path(self, name: str) -> Path:
        path = self._root / name
        if not path.is_file():
            raise NicError(f"{name} is missing; a bundle is the whole folder that nicexport writes")
        if not path.resolve().is_relative_to(self._root.resolve()):
            raise NicError(f"{name} is a link that leaves the folder")
        return path
