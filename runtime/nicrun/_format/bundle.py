"""A model on disk, as a folder or as a pack: finding it, and reading it."""

import copy
import dataclasses
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _kernels
from .._errors import NicError, reason
from .._limits import MAX_MANIFEST_BYTES
from . import packing
from .manifest import Engines
from .pack import Pack

if TYPE_CHECKING:
    from .folder import Folder

# The build puts the packs of `models/` beside the extension module.
_MODELS = Path(_kernels.__file__).with_name("models")
_INDEX = json.loads((_MODELS / "index.json").read_bytes())
SHIPPED = {name: _MODELS / f"{id_}{packing.SUFFIX}" for name, id_ in _INDEX["models"].items()}
TUNED = {tune: SHIPPED[name] for tune, name in _INDEX["defaults"].items()}
DEFAULT = TUNED["perceptual"]


class Bundle:
    """`graphs` and `tensors` are the manifest's names, in the order of `model`'s numbers."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self._store: Pack | Folder
        with self._blamed():
            if self.path.is_file():
                self._store = pack = Pack(self.path)
                self.manifest, self.model = pack.manifest, pack.model
                self.graphs, self.tensors = pack.graphs, pack.tensors
            elif self.path.is_dir():
                from . import folder

                self._store = folder.Folder(self.path)
                self.manifest = self._store.manifest
                self._compile()
            else:
                raise NicError("there is no such folder or pack")

    def _compile(self) -> None:
        chain = packing.Chain(self.manifest)
        names = "tables", *self.manifest.sketches
        parts = {name: packing.plainly(self._store.read(f"{name}.bin")) for name in names}
        self.model = _kernels.Model(chain.pack(parts))
        self.graphs, self.tensors = chain.graphs, chain.tensors

    @property
    def epsilon(self) -> float:
        return _kernels.epsilon_of(self.manifest.epsilon_code)

    def read(self, name: str) -> bytes:
        with self._blamed():
            return self._store.read(name)

    def read_engine(self, engines: Engines, graph: str) -> bytes | None:
        """None if it is missing or altered."""
        with suppress(NicError):
            return self.read(engines.file(graph))
        return None

    def changed(self, **fields: Any) -> "Bundle":
        """The same files under another manifest."""
        bundle = copy.copy(self)
        bundle.manifest = dataclasses.replace(self.manifest, **fields)
        bundle._compile()
        return bundle

    def without_engines(self) -> "Bundle":
        """An engine is a program, so it is loaded only for a user who has asked for TensorRT."""
        return self.changed(engines=[], engine_id=None) if self.manifest.engines else self

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (NicError, OSError) as error:
            raise NicError(f"bundle {self.path}: {reason(error)}", "BAD_MODEL") from None


def is_shipped(model_id: str) -> bool:
    return model_id in _INDEX["models"].values()


def start_of(path: Path, size: int) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


def find(model_id: str, roots: list[Path] | None = None) -> Bundle | None:
    """The one with this id: among the roots, directly under one of them, or shipped.

    Only one that mentions the id is opened, so an unrelated one does no harm. With no
    roots given, they are those of NIC_BUNDLE_PATH.
    """
    if roots is None:
        listed = os.environ.get("NIC_BUNDLE_PATH", "").split(os.pathsep)
        roots = [Path(entry).expanduser() for entry in listed if entry]
    for root in [*roots, _MODELS]:
        manifests = [root / "manifest.json", *sorted(root.glob("*/manifest.json"))]
        packs = [root, *sorted(root.glob(f"*{packing.SUFFIX}"))]
        for path in (
            *(m.parent for m in manifests if model_id.encode() in start_of(m, MAX_MANIFEST_BYTES)),
            *(pack for pack in packs if bytes.fromhex(model_id) in start_of(pack, 28)[12:]),
        ):
            if (bundle := Bundle(path)).manifest.reads(model_id):
                return bundle
    return None
