"""Writing a .nic file, as docs/format.md lays it out. The C++ library is the one that reads."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO

from .. import _kernels
from .._about import MAGIC
from .._errors import NicError
from .._limits import MAX_METADATA_BYTES
from . import native

VERSION = 2
QUALITY_STEPS = 100  # Stored qualities are hundredths.
METADATA = {1: "icc", 2: "exif", 3: "xmp", 4: "resolution", 5: "text"}

_GRAY, _ALPHA, _TILED, _TIED, _LOSSLESS, _HAS_METADATA, _STAGE_CODES = 1, 2, 4, 8, 16, 32, 64
_NOTES, _NEUTRAL = 0, 1  # A kind of metadata, and its bits.


def epsilon_of(code: int) -> float:
    """The guard's bound on log(scale) that a file's byte stands for. Zero is no guard."""
    return (4 + code % 4) * 2.0 ** (code // 4 - 26) if code else 0.0


@dataclass(frozen=True)
class Header:
    model_id: str | None  # None if the file is lossless.
    width: int
    height: int
    quality: int = 0
    epsilon_code: int = 0
    gray: bool = False
    alpha: bool = False
    tile: tuple[int, int] | None = None  # Width and height. None is a single tile.
    engine_id: str | None = None  # Set if only these engines can decode the file.
    metadata: dict[str, bytes] = field(default_factory=dict)
    stage_codes: bytes = b""  # The first stages' own epsilon codes.
    neutral: bool = False  # It has three colours, and they are equal in every pixel.

    def epsilons(self, stages: int) -> list[float]:
        codes = self.stage_codes[:stages].ljust(stages, bytes([self.epsilon_code]))
        return [epsilon_of(code) for code in codes]

    @property
    def tile_count(self) -> int:
        width, height = self.tile or (self.width, self.height)
        return -(-self.width // width) * -(-self.height // height)

    @property
    def is_plain(self) -> bool:
        """Whether the synthesis gives the finished picture."""
        return not (self.gray or self.neutral or self.alpha)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, (1 if self.gray else 3) + self.alpha


@dataclass(frozen=True)
class File:
    header: Header
    parts: _kernels.File


def pack_metadata(metadata: Mapping[str, bytes]) -> list[bytes]:
    """Its entries. They are the slow part of a header, and the same at every quality."""
    entries = []
    for kind, name in METADATA.items():
        if content := metadata.get(name):
            if len(content) > MAX_METADATA_BYTES:
                raise _too_much_metadata(name)
            entries.append(bytes([kind]) + _block(zlib.compress(content, 9, -15)))
    return entries


def pack_header(header: Header, packed_metadata: list[bytes] | None = None) -> bytes:
    entries = pack_metadata(header.metadata) if packed_metadata is None else packed_metadata
    if notes := _NEUTRAL * header.neutral:
        entries = [bytes([_NOTES]) + _block(bytes([notes])), *entries]
    metadata = b"".join([bytes([len(entries)]), *entries]) if entries else b""
    flags = _GRAY * header.gray | _ALPHA * header.alpha | _HAS_METADATA * bool(metadata)
    flags |= _TILED * bool(header.tile) | _TIED * bool(header.engine_id)
    flags |= _STAGE_CODES * bool(header.stage_codes)
    parts = [MAGIC, bytes([VERSION, flags | _LOSSLESS * (header.model_id is None)])]
    if header.model_id is not None:
        parts += bytes.fromhex(header.model_id), bytes([header.epsilon_code])
        parts += [_block(header.stage_codes)] * bool(header.stage_codes)
        parts.append(header.quality.to_bytes(2, "little"))
    parts += map(_number, (header.width, header.height, *(header.tile or ())))
    return b"".join([*parts, bytes.fromhex(header.engine_id or ""), metadata])


def pack(header: bytes, blocks: list[bytes]) -> bytes:
    """A whole file, from a packed header, and the tiles followed by their alpha."""
    body = b"".join([header, *map(_block, blocks)])
    return body + zlib.crc32(body).to_bytes(4, "little")


def read(file: IO[bytes]) -> bytes:
    """A file's bytes. Of one that is not ours, only enough to say what it is."""
    head = file.read(len(MAGIC))
    return head + file.read() if head == MAGIC else head


def unpack(data: bytes, max_pixels: int, partial: bool = False) -> File:
    """With `partial`, the file may stop anywhere after its header."""
    try:
        parts = _kernels.File(data, max_pixels, partial)
    except _kernels.Error as error:
        raise native.refusal(error) from None
    metadata = {}
    for kind, block in parts.metadata().items():
        if kind in METADATA:
            metadata[METADATA[kind]] = _inflate(METADATA[kind], block)
    header = Header(
        parts.model_id or None,
        parts.width,
        parts.height,
        parts.quality,
        parts.epsilon_code,
        parts.gray,
        parts.alpha,
        (parts.tile_width, parts.tile_height) if parts.tiled else None,
        parts.engine_id or None,
        metadata,
        parts.stage_codes(),
        parts.neutral,
    )
    return File(header, parts)


def _too_much_metadata(name: str) -> NicError:
    return NicError(f"its {name.upper()} data is over the limit of {MAX_METADATA_BYTES >> 20} MiB")


def _inflate(name: str, packed: bytes) -> bytes:
    inflater = zlib.decompressobj(-15)
    try:
        content = inflater.decompress(packed, MAX_METADATA_BYTES + 1)
    except zlib.error:
        content = b""
    if len(content) > MAX_METADATA_BYTES:
        raise _too_much_metadata(name)
    if not content or not inflater.eof or inflater.unused_data:
        raise NicError(f"the file is damaged: its {name.upper()} data cannot be unpacked")
    return content


def _number(value: int) -> bytes:
    digits = bytearray()
    while value >= 0x80:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*digits, value])


def _block(content: bytes) -> bytes:
    return _number(len(content)) + content
