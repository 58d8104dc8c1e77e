"""A .nic file, as the C++ library reads it, and its metadata."""

import zlib
from collections.abc import Mapping
from typing import IO, NamedTuple

from .. import _kernels
from .._about import MAGIC
from .._errors import NicError
from .._limits import MAX_METADATA_BYTES

_KINDS = {1: "icc", 2: "exif", 3: "xmp", 4: "resolution", 5: "text"}


class File(NamedTuple):
    header: _kernels.File
    metadata: dict[str, bytes]


def read(file: IO[bytes]) -> bytes:
    """A file's bytes. Of one that is not ours, only enough to say what it is."""
    head = file.read(len(MAGIC))
    return head + file.read() if head == MAGIC else head


def unpack(data: bytes, max_pixels: int, partial: bool = False) -> File:
    """With `partial`, the file may stop anywhere after its header."""
    header = _kernels.File(data, max_pixels, partial)
    blocks = header.packed_metadata()
    known = ((name, blocks[kind]) for kind, name in _KINDS.items() if kind in blocks)
    return File(header, {name: _inflate(name, block) for name, block in known})


def pack_metadata(metadata: Mapping[str, bytes]) -> dict[int, bytes]:
    for name, content in metadata.items():
        _check_size(name, content)
    given = ((kind, metadata.get(name)) for kind, name in _KINDS.items())
    return {kind: zlib.compress(content, 9, -15) for kind, content in given if content}


def _check_size(name: str, content: bytes) -> None:
    if len(content) > MAX_METADATA_BYTES:
        limit = f"{MAX_METADATA_BYTES >> 20} MiB"
        raise NicError(f"its {name.upper()} data is over the limit of {limit}", "TOO_LARGE")


def _inflate(name: str, packed: bytes) -> bytes:
    inflater = zlib.decompressobj(-15)
    try:
        content = inflater.decompress(packed, MAX_METADATA_BYTES + 1)
    except zlib.error:
        content = b""
    _check_size(name, content)
    if not content or not inflater.eof or inflater.unused_data:
        cause = f"the file is damaged: its {name.upper()} data cannot be unpacked"
        raise NicError(cause, "DAMAGED")
    return content
