"""A JPEG that lacks its end marker, and perhaps more."""

import io
import re
from typing import IO

_END = b"\xff\xd9"
_MARKER = re.compile(rb"\xff([^\0\xff])")
_FRAMES, _SCAN, _RESTARTS = (0xC0, 0xC1, 0xC2, 0xC9, 0xCA), 0xDA, range(0xD0, 0xD8)


def endings(file: IO[bytes]) -> tuple[IO[bytes], IO[bytes]] | None:
    """The file ended at once, and ended after some junk. None if a whole scan is missing.

    A decoder makes up whatever a scan lacks. So all the pixels are there only if it never looks at
    the junk, and the two give the same picture.
    """
    file.seek(0)
    data, at, restart = file.read().removesuffix(b"\xff"), 2, 0
    missing: set[tuple[int, int]] | None = None  # The components' coefficients.
    while match := _MARKER.search(data, at):
        kind, at = match[1][0], match.end()
        if kind in _RESTARTS:
            restart = (kind + 1) % 8
            continue
        length = int.from_bytes(data[at : at + 2])
        segment, at = data[at + 2 : at + length], at + length
        if kind in _FRAMES:
            missing = {(component, k) for component in segment[6::3] for k in range(64)}
        elif kind == _SCAN and missing and len(segment) > 3:
            first, last, precision = segment[-3:]
            sent = {(c, k) for c in segment[1:-3:2] for k in range(first, last + 1)}
            missing, restart = missing - (set() if precision % 16 else sent), 0
    if missing != set():
        return None
    junk = b"\x5a\x96\xc3" * 32
    return io.BytesIO(data + _END), io.BytesIO(
        data + junk + bytes([0xFF, 0xD0 + restart]) + junk + _END
    )
