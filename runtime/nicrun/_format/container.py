"""A .nic file, as the C++ library reads it, and its metadata."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import IO, NamedTuple

from .. import _kernels
from .._about import MAGIC
from .._errors import NicError
from .._limits import MAX_METADATA_BYTES

_KINDS = {
    **{1: "icc", 2: "exif", 3: "xmp", 4: "resolution", 5: "text"},
    **{7: "iptc", 8: "segments", 9: "palette", 10: "deep_icc"},
}
_FRAME, _TIMING, _DEPTH, _PLANE = 1, 2, 3, 4
_PARTS = {5: "gain_map", 6: "trailer", 7: "indices"}


class File(NamedTuple):
    """One frame."""

    header: _kernels.File
    metadata: dict[str, bytes]

    @property
    def parts(self) -> dict[str, bytes]:
        """Those of an album that go with this picture."""
        names, parts = _PARTS | {_DEPTH: "depth"}, self.header.parts()
        return {names[kind]: content for kind, content in parts.items() if kind in names}


class Album:
    """Any file's frames. With `partial`, it may stop anywhere after the first one's header."""

    def __init__(self, data: bytes, max_pixels: int, partial: bool = False) -> None:
        self._frames = _kernels.Album(data, max_pixels, partial)
        self.plays, self.complete = self._frames.plays, self._frames.complete

    def __len__(self) -> int:
        return len(self._frames)

    def frame(self, index: object) -> File:
        """For a number that a user gave."""
        if not isinstance(index, Integral) or not 0 <= int(index) < len(self):
            cause = f"there is no frame {index!r}: the file has {len(self)}, counted from 0"
            raise NicError(cause, "BAD_ARGUMENT")
        return self[int(index)]

    def __iter__(self) -> Iterator[File]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> File:
        header = self._frames[index]
        blocks = header.packed_metadata()
        known = ((name, blocks[kind]) for kind, name in _KINDS.items() if kind in blocks)
        return File(header, {name: _inflate(name, block) for name, block in known})


def read(file: IO[bytes]) -> bytes:
    """A file's bytes. Of one that is not ours, only enough to say what it is."""
    head = file.read(len(MAGIC))
    return head + file.read() if head == MAGIC else head


def unpack(data: bytes, max_pixels: int, partial: bool = False) -> File:
    """The first frame."""
    return Album(data, max_pixels, partial)[0]


def of_picture(
    picture: bytes, depth: bytes, planes: Sequence[bytes], parts: Mapping[str, bytes]
) -> bytes:
    """A picture that has nothing else is left as it is."""
    before = [(_DEPTH, depth)] * bool(depth)
    after = [(_PLANE, plane) for plane in planes]
    after += [(kind, parts[name]) for kind, name in _PARTS.items() if name in parts]
    return (
        _kernels.write_album([*before, (_FRAME, picture), *after]) if before or after else picture
    )


def of_frames(frames: Sequence[bytes], plays: int | None, milliseconds: Sequence[int]) -> bytes:
    numbers = (min(max(n, 0), 2**31 - 1) for n in (plays or 0, *milliseconds))
    timing = [(_TIMING, b"".join(n.to_bytes(4, "little") for n in numbers))] * (plays is not None)
    return _kernels.write_album([*timing, *((_FRAME, frame) for frame in frames)])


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
