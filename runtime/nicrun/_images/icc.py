"""Write an ICC profile from primaries and a curve, and read those two back from a simple one."""

import struct
from collections.abc import Callable, Sequence

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]  # From a sample in 0...1 to its light.

_D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_COLOURS = (b"r", b"g", b"b")


def space_of(profile: bytes | None) -> bytes:
    return (profile or b"")[16:20]


def colorants(points: Sequence[float]) -> np.ndarray:
    """From linear RGB to XYZ under D50. The points are x and y of white, red, green and blue."""
    x, y = np.array(points[0::2]), np.array(points[1::2])
    white, *colours = np.stack([x, y, 1 - x - y], axis=1)
    white, primaries = white / white[1], np.stack(colours, axis=1)
    primaries *= np.linalg.lstsq(primaries, white, rcond=None)[0]
    gains = (_BRADFORD @ _D50) / (_BRADFORD @ white)
    return np.linalg.solve(_BRADFORD, gains[:, None] * (_BRADFORD @ primaries))


def write(matrix: np.ndarray | None, curves: Sequence[Curve], numbers: Sequence[int] = ()) -> bytes:
    """A version 2 display profile. With no matrix, it is for gray.

    HDR is named by its primaries and transfer as `numbers`, which outrank the curves.
    """

    def table(curve: Curve) -> bytes:
        light = np.rint(65535 * curve(np.linspace(0, 1, 256)).clip(0, 1))
        return b"curv" + struct.pack(">4xI", len(light)) + light.astype(">u2").tobytes()

    tags = {
        b"desc": b"desc" + struct.pack(">4xI", 12) + b"As declared".ljust(92, b"\0"),
        b"cprt": b"text" + bytes(4) + b"CC0\0",
        b"wtpt": _xyz(_D50),
    }
    if numbers:
        tags[b"cicp"] = b"cicp" + bytes([0, 0, 0, 0, *numbers, 0, 1])
    if matrix is None:
        tags[b"kTRC"] = table(curves[0])
    for index, letter in enumerate(_COLOURS if matrix is not None else ()):
        assert matrix is not None
        tags[letter + b"XYZ"] = _xyz(matrix[:, index])
        tags[letter + b"TRC"] = table(curves[index % len(curves)])
    directory, offset = struct.pack(">I", len(tags)), 132 + 12 * len(tags)
    for name, content in tags.items():
        directory += struct.pack(">4sII", name, offset, len(content))
        offset += len(content)
    head = struct.pack(">I4xI", offset, 0x02100000) + (
        b"mntrGRAY" if matrix is None else b"mntrRGB "
    )
    head += b"XYZ " + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + b"acsp"
    head = (head.ljust(68, b"\0") + _xyz(_D50)[8:]).ljust(128, b"\0")
    return head + directory + b"".join(tags.values())


def _xyz(values: np.ndarray) -> bytes:
    return b"XYZ " + bytes(4) + np.rint(values * 65536).astype(">i4").tobytes()


def tags_of(profile: bytes) -> dict[bytes, bytes]:
    count = min(int.from_bytes(profile[128:132]), 100, max(len(profile) - 132, 0) // 12)
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    return {name: profile[start : start + size] for name, start, size in entries}


def read(profile: bytes) -> tuple[np.ndarray | None, list[Curve]] | None:
    """What `write` takes. None for a profile of look-up tables, or a damaged one."""
    tags = tags_of(profile)
    try:
        if space_of(profile) == b"GRAY":
            return None, [_curve(tags[b"kTRC"])]
        columns = [np.frombuffer(tags[c + b"XYZ"], ">i4", 3, 8) / 65536 for c in _COLOURS]
        return np.stack(columns, 1), [_curve(tags[c + b"TRC"]) for c in _COLOURS]
    except (KeyError, ValueError, IndexError):
        return None


def power(exponent: float) -> Curve:
    return lambda x: x**exponent


def _curve(tag: bytes) -> Curve:
    if tag.startswith(b"curv"):
        points = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(points) < 2:
            return power(points[0] / 256 if len(points) else 1)
        return lambda x: np.interp(x, np.linspace(0, 1, len(points)), points / 65535)
    kind = int.from_bytes(tag[8:10])
    given = np.frombuffer(tag, ">i4", (1, 3, 4, 5, 7)[kind], 12) / 65536
    g, a, b, c, d, e, f = np.append(given, [1, 1, 0, 0, 0, 0, 0][len(given) :])
    if kind < 3:
        return lambda x: (a * x + b).clip(0) ** g + c
    return lambda x: np.where(x >= d, (a * x + b).clip(0) ** g + e, c * x + f)
