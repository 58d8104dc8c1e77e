"""A bundle on disk: finding it, and reading its files with their checksums."""

import copy
import dataclasses
import functools
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .. import _kernels
from .._errors import NicError, reason
from .._limits import MAX_MANIFEST_BYTES
from . import manifest_check, tables
from .container import epsilon_of
from .manifest import Engines

SHIPPED = Path(__file__).parents[1] / "bundles"
TUNED = {"perceptual": SHIPPED / "asymllic-micro", "psnr": SHIPPED / "asymllic-micro-psnr"}
DEFAULT = TUNED["perceptual"]


class Bundle:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        with self._blamed():
            if not self.folder.is_dir():
                raise NicError("there is no such folder")
            with self._path("manifest.json").open("rb") as file:
                text = file.read(MAX_MANIFEST_BYTES + 1)
            if len(text) > MAX_MANIFEST_BYTES:
                raise NicError(f"manifest.json is over the limit of {MAX_MANIFEST_BYTES >> 20} MiB")
            self.manifest = manifest_check.parse(text)
            for name in self.manifest.files:
                self._path(name)
            self.tables = tables.load(self._read("tables.bin"))
            self.bins = [self._bins(index) for index in range(len(self.manifest.stages))]
        self.epsilon = epsilon_of(self.manifest.epsilon_code)

    def read(self, name: str) -> bytes:
        with self._blamed():
            return self._read(name)

    def without_engines(self) -> "Bundle":
        """An engine is a program, so it is loaded only for a user who has asked for TensorRT."""
        bundle = copy.copy(self)
        bundle.manifest = dataclasses.replace(self.manifest, engines=[], engine_id=None)
        return bundle

    def read_engine(self, engines: Engines, graph: str) -> bytes | None:
        """None if it is missing or altered."""
        with suppress(NicError, OSError, KeyError):
            return self._read(engines.file(graph), engines.digests[graph])
        return None

    def _read(self, name: str, digest: str | None = None) -> bytes:
        content = self._path(name).read_bytes()
        if hashlib.sha256(content).hexdigest() != (digest or self.manifest.files[name]):
            raise NicError(f"{name} was altered after the export; copy or export the bundle again")
        return content

    def _path(self, name: str) -> Path:
        path = self.folder / name
        if not path.is_file():
            raise NicError(f"{name} is missing; a bundle is the whole folder that nicexport writes")
        # Some installers link every file of a package to their cache.
        if self.folder.parent != SHIPPED and not path.resolve().is_relative_to(
            self.folder.resolve()
        ):
            raise NicError(f"{name} is a link that leaves the folder")
        return path

    def _bins(self, index: int) -> _kernels.Bins | None:
        stage = self.manifest.stages[index]
        bins = stage.bins
        channels = int(self.manifest.tensors[stage.symbols].shape[1])
        needed = bins.count * max(bins.shifts, 1) if bins else channels
        if self.manifest.rate:
            needed += stage.tables_per_level * (int(self.manifest.rate.high) - 1)
        if stage.first_table + needed > len(self.tables):
            raise NicError(f"stage {index} needs tables that tables.bin does not have")
        if bins is None:
            return None
        return _kernels.Bins(stage.first_table, bins.count, bins.low, bins.step, bins.shifts)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (NicError, OSError) as error:
            raise NicError(f"bundle {self.folder}: {reason(error)}") from None


@functools.cache
def is_shipped(model_id: str) -> bool:
    return any(
        f'"model_id": "{model_id}"' in p.read_text("utf-8") for p in SHIPPED.glob("*/manifest.json")
    )


def find(model_id: str, shipped_only: bool = False) -> Bundle | None:
    """The bundle with this id, in a folder of NIC_BUNDLE_PATH, directly under one, or shipped."""
    listed = [] if shipped_only else os.environ.get("NIC_BUNDLE_PATH", "").split(os.pathsep)
    for root in [*(Path(entry).expanduser() for entry in listed if entry), SHIPPED]:
        for manifest in [root / "manifest.json", *sorted(root.glob("*/manifest.json"))]:
            # Only a manifest that mentions the id is opened, so an unrelated one does no harm.
            text = b""
            with suppress(OSError):
                if manifest.is_file():
                    with manifest.open("rb") as file:
                        text = file.read(MAX_MANIFEST_BYTES)
            if model_id.encode() in text:
                bundle = Bundle(manifest.parent)
                if bundle.manifest.reads(model_id):
                    return bundle
    return None
