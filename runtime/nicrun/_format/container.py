"""The bytes of a .nic file, as docs/format.md lays them out."""

import zlib
from dataclasses import dataclass, field
from typing import IO

from .._about import MAGIC
from .._errors import NicError
from .._limits import MAX_METADATA_BYTES, check_size

VERSION = 1
QUALITY_STEPS = 100  # Stored qualities are hundredths.
METADATA = ("icc", "exif", "xmp")

_GRAY, _ALPHA, _TILED, _TIED, _FIRST_METADATA = 1, 2, 4, 8, 16
_OTHER_FORMATS = {
    b"\x89PNG": "a PNG",
    b"\xff\xd8\xff": "a JPEG",
    b"GIF8": "a GIF",
    b"RIFF": "a WebP or other RIFF",
    b"II*\0": "a TIFF",
    b"MM\0*": "a TIFF",
}


def epsilon_of(code: int) -> float:
    """The guard's bound on log(scale) that a file's byte stands for. Zero is no guard."""
    return (4 + code % 4) * 2.0 ** (code // 4 - 26) if code else 0.0


@dataclass(frozen=True)
class Header:
    model_id: str
    width: int
    height: int
    quality: int
    epsilon_code: int
    gray: bool = False
    alpha: bool = False
    tile: tuple[int, int] | None = None  # Width and height. None is a single tile.
    engine_id: str | None = None  # Set if only these engines can decode the file.
    metadata: dict[str, bytes] = field(default_factory=dict)

    @property
    def tile_count(self) -> int:
        width, height = self.tile or (self.width, self.height)
        return -(-self.width // width) * -(-self.height // height)


@dataclass(frozen=True)
class File:
    header: Header
    seed: int  # The CRC-32 of the header's bytes, which starts each tile's symbol check.
    tiles: list[bytes]  # In a file that was cut short, fewer, and the last may be partial.
    alpha: list[bytes]  # Whole blocks only.
    complete: bool


def pack_header(header: Header) -> bytes:
    flags = _GRAY * header.gray | _ALPHA * header.alpha
    optional = b""
    if header.tile:
        flags |= _TILED
        optional += _number(header.tile[0]) + _number(header.tile[1])
    if header.engine_id:
        flags |= _TIED
        optional += bytes.fromhex(header.engine_id)
    for bit, name in enumerate(METADATA):
        if content := header.metadata.get(name):
            if len(content) > MAX_METADATA_BYTES:
                raise _too_much_metadata(name)
            flags |= _FIRST_METADATA << bit
            optional += _block(zlib.compress(content, 9, -15))
    return b"".join(
        [
            MAGIC,
            bytes([VERSION]),
            bytes.fromhex(header.model_id),
            bytes([flags, header.epsilon_code]),
            header.quality.to_bytes(2, "little"),
            _number(header.width),
            _number(header.height),
            optional,
        ]
    )


def pack(header: bytes, blocks: list[bytes]) -> bytes:
    """A whole file, from a packed header, and the tiles followed by their alpha."""
    body = b"".join([header, *map(_block, blocks)])
    return body + zlib.crc32(body).to_bytes(4, "little")


def read(file: IO[bytes]) -> bytes:
    """A file's bytes. Of one that is not ours, only enough to say what it is."""
    head = file.read(len(MAGIC))
    return head + file.read() if head == MAGIC else head


def unpack(data: bytes, max_pixels: int, partial: bool = False) -> File:
    """Split a file into its parts. With `partial`, it may stop anywhere after its header."""
    _check_magic(data)
    intact = _sealed(data, len(data))
    reader = _Reader(data, len(MAGIC) + 1)
    try:
        header = _read_header(reader, max_pixels)
    except _EndedError:
        raise NicError("the file ends inside its header: it was cut short") from None
    except NicError as error:
        raise _unreadable(error, intact) from None
    seed = zlib.crc32(data[: reader.at])
    count = header.tile_count
    blocks: list[bytes] = []
    try:
        while len(blocks) < count * (1 + header.alpha):
            blocks.append(reader.block())
        reader.take(4)
    except _EndedError as ended:
        if intact:
            raise NicError(
                "the file is malformed: it has fewer tiles than its size needs"
            ) from None
        if not partial:
            raise NicError(
                "the file ends early: it was cut short, or a length in it is damaged; "
                "--partial (in Python, partial=True) decodes what has arrived"
            ) from None
        if len(blocks) < count:
            blocks.append(ended.rest)
        return File(header, seed, blocks[:count], blocks[count:], complete=False)
    except NicError as error:
        raise _unreadable(error, intact) from None
    if reader.at < len(data) and (intact or _sealed(data, reader.at)):
        raise NicError(f"the file has {len(data) - reader.at:,} stray byte(s) after its end")
    if not intact:
        raise NicError("the file is damaged: its checksum does not match; get a fresh copy")
    return File(header, seed, blocks[:count], blocks[count:], complete=True)


def _unreadable(error: NicError, intact: bool) -> NicError:
    """With a wrong checksum, whatever is amiss is more likely damage than the encoder's doing."""
    return error if intact else NicError(f"the file may be damaged: {error}")


def _sealed(data: bytes, end: int) -> bool:
    return zlib.crc32(memoryview(data)[: end - 4]) == int.from_bytes(data[end - 4 : end], "little")


def _check_magic(data: bytes) -> None:
    if not data:
        raise NicError("the file is empty")
    for signature, name in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise NicError(f"this is {name} file, not a nic file; did you mean to encode it?")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise NicError("this is not a nic file: it does not start with the nic signature")
    version = data[len(MAGIC) : len(MAGIC) + 1]
    if not version or version[0] == VERSION:
        return
    if version[0] == 0 or _sealed(MAGIC + bytes([VERSION]) + data[len(MAGIC) + 1 :], len(data)):
        raise NicError("the file is damaged: its format version is wrong; get a fresh copy")
    raise NicError(
        f"the file has format version {version[0]}, and this nicrun reads up to {VERSION}; "
        "upgrade nic-toolkit"
    )


def _read_header(reader: "_Reader", max_pixels: int) -> Header:
    model_id = reader.take(8).hex()
    flags, epsilon_code = reader.take(2)
    quality = int.from_bytes(reader.take(2), "little")
    width, height = reader.number(), reader.number()
    check_size(width, height, max_pixels)
    if flags >= _FIRST_METADATA << len(METADATA):
        raise NicError("its header has a flag that this nicrun does not know")
    if quality > 100 * QUALITY_STEPS:
        raise NicError("its quality is over 100")
    tile = (reader.number(), reader.number()) if flags & _TILED else None
    if tile and 0 in tile:
        raise NicError("its tiles have no pixels")
    engine_id = reader.take(8).hex() if flags & _TIED else None
    metadata = {
        name: _inflate(name, reader.block())
        for bit, name in enumerate(METADATA)
        if flags & _FIRST_METADATA << bit
    }
    gray, alpha = bool(flags & _GRAY), bool(flags & _ALPHA)
    return Header(
        model_id, width, height, quality, epsilon_code, gray, alpha, tile, engine_id, metadata
    )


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
        raise NicError(f"its {name.upper()} data cannot be unpacked")
    return content


def _number(value: int) -> bytes:
    digits = bytearray()
    while value >= 0x80:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*digits, value])


def _block(content: bytes) -> bytes:
    return _number(len(content)) + content


class _EndedError(Exception):
    def __init__(self, rest: bytes) -> None:
        self.rest = rest


@dataclass
class _Reader:
    data: bytes
    at: int

    def take(self, size: int) -> bytes:
        if self.at + size > len(self.data):
            raise _EndedError(self.data[self.at :])
        self.at += size
        return self.data[self.at - size : self.at]

    def number(self) -> int:
        value = 0
        for shift in range(0, 35, 7):
            (digit,) = self.take(1)
            value |= (digit & 0x7F) << shift
            if digit < 0x80:
                return value
        raise NicError("a number in it is over five bytes long")

    def block(self) -> bytes:
        size = self.number()
        if size == 0:
            raise NicError("it has an empty block")
        return self.take(size)
