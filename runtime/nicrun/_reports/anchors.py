"""Published rate-distortion curves, from a user's JSON file."""

import json
from dataclasses import dataclass
from pathlib import Path

import msgspec

from .._errors import NicError, reason

_MAX_BYTES = 4 << 20


@dataclass(frozen=True)
class Points:
    """A codec's means over a set of pictures, at each of its qualities."""

    bpp: list[float]
    psnr: list[float]
    source: str = ""
    ms_ssim: list[float] | None = None
    quality: list[float] | None = None
    ssimulacra2: list[float] | None = None


def read(path: Path) -> dict[str, Points]:
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES + 1)
        if len(text) > _MAX_BYTES:
            raise ValueError(f"it is over the limit of {_MAX_BYTES >> 20} MiB")
        curves = msgspec.convert(_as_ours(_plain(json.loads(text))), dict[str, object])
        anchors = {name: _points(name, curve) for name, curve in curves.items()}
    except OSError as error:
        raise NicError(f"{path}: {reason(error)}") from None
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        expected = '{"name": {"bpp": [...], "psnr": [...]}}'
        raise NicError(f"{path}: {reason(error)}; expected JSON such as {expected}") from None
    return anchors


def _plain(value: object) -> object:
    """Text pasted from a paper has tabs, line breaks and invisible marks."""
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, str):
        return "".join(filter(str.isprintable, " ".join(value.split())))
    return value


def _as_ours(value: object) -> object:
    """CompressAI publishes one curve to a file, and names it with a string, as ours never do."""
    match value:
        case {"name": str(name), "results": dict(results), **rest}:
            if "psnr-rgb" not in results:
                raise ValueError(f"{name} has no psnr-rgb results")
            curve = {"bpp": results.get("bpp"), "psnr": results["psnr-rgb"]}
            return {name: curve | {"source": rest.get("description", "")}}
    return value


def _points(name: str, curve: object) -> Points:
    try:
        points = msgspec.convert(curve, Points)
    except msgspec.ValidationError as error:
        raise ValueError(f"{name}: {error}") from None
    for key, values in (("psnr", points.psnr), ("ssimulacra2", points.ssimulacra2)):
        if values is not None and not 0 < len(points.bpp) == len(values):
            raise ValueError(f"{name} needs as many {key} values as bpp values")
    if not all(1e-9 < value < 1000 for value in points.bpp + points.psnr):
        raise ValueError(f"{name} has a value that is not between 0 and 1000")
    if not all(-1000 < value <= 100 for value in points.ssimulacra2 or ()):
        raise ValueError(f"{name} has an ssimulacra2 value that is not between -1000 and 100")
    return points
