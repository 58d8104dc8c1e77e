"""What a file says of samples that have more than 8 bits. docs/format.md has the layout."""

import struct
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np

# In the order of a file's numbers for them.
TYPES = ("uint16", "float32", "int16", "int32", "uint32", "float16", "float64")
AS_IT_IS, LINEAR, PQ, HLG = range(4)
RAW_FLOAT = 32
_FIELDS = struct.Struct("<i4B2i3fi")


class Depth(NamedTuple):
    kind: int
    bits: int  # Of a uint16, the highest that count.
    primaries: int  # These two are numbers of ITU-T H.273, or 0.
    transfer: int
    narrow: bool
    code_bits: int
    tone: int  # How it is shown in 8 bits.
    black: float
    white: float
    opaque: float
    knots: tuple[float, ...] = (0, 1)  # The samples of evenly spaced codes.

    @property
    def dtype(self) -> str:
        return TYPES[self.kind]

    @property
    def is_hdr(self) -> bool:
        return self.tone in (PQ, HLG)

    def in_its_type(self, samples: "np.ndarray") -> "np.ndarray":
        """The library gives any but uint16 as float32."""
        if samples.dtype == self.dtype or "int" not in self.dtype:
            return samples.astype(self.dtype, copy=False)
        span = 2 ** (16 if "16" in self.dtype else 32)
        low = 0 if self.dtype.startswith("u") else -span // 2
        return samples.astype(float).round().clip(low, low + span - 1).astype(self.dtype)

    def pack(self) -> bytes:
        count = len(self.knots)
        return _FIELDS.pack(*self[:-1], count) + struct.pack(f"<{count}f", *self.knots)

    @classmethod
    def of(cls, part: bytes) -> "Depth":
        """Less its knots. The library has checked it."""
        return cls(*_FIELDS.unpack_from(part)[:-1])
