"""A shipped checkpoint leaves out each tensor that its model's pack holds byte for byte.

It notes the tensor's first bytes and its hash, and not its place, so a pack may be laid out anew.
"""

import hashlib
import math
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from .._errors import NicTrainError

_LEAST_BYTES, _START_BYTES = 1024, 16
_TYPES = {"float16": torch.float16, "float32": torch.float32}


def split(tensors: Mapping[str, Tensor], pack: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """Those that the pack lacks, and the note from which `borrowed` gives the others."""
    content, notes = pack.read_bytes(), {}
    for key, tensor in tensors.items():
        data, kind = tensor.numpy().tobytes(), tensor.numpy().dtype.name
        if kind in _TYPES and len(data) >= _LEAST_BYTES and data in content:
            notes[key] = kind, tensor.shape, data[:_START_BYTES].hex(), _hash(data)
    own = {key: tensor for key, tensor in tensors.items() if key not in notes}
    return own, {"pack": pack.name, "tensors": notes}


def borrowed(note: Mapping[str, Any]) -> dict[str, Tensor]:
    content, tensors = _installed(note["pack"]), {}
    for key, (kind, shape, start, digest) in note["tensors"].items():
        size, at = math.prod(shape) * _TYPES[kind].itemsize, -1
        while (at := content.find(bytes.fromhex(start), at + 1)) >= 0:
            if _hash(data := content[at : at + size]) == digest:
                tensors[key] = torch.frombuffer(bytearray(data), dtype=_TYPES[kind]).view(shape)
                break
        else:
            raise NicTrainError(f"the shipped model {note['pack']} lacks its {key}")
    return tensors


def _installed(name: str) -> bytes:
    runtime = find_spec("nicrun")  # This does not import it.
    for folder in (runtime and runtime.submodule_search_locations) or ():
        for path in Path(folder).glob("models/*.nicm"):
            if path.name == name:
                return path.read_bytes()
    raise NicTrainError(f"it needs the shipped model {name!r}, which is not installed")


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
