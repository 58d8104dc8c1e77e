"""Curves from a user's JSON files: published ones, or those of an earlier run."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from .._errors import NicError, reason

_MAX_BYTES = 64 << 20


@dataclass(frozen=True)
class Points:
    """A codec's means over a set of pictures, at each of its qualities."""

    bpp: list[float]
    psnr: list[float]
    source: str = ""
    ms_ssim: list[float] | None = None
    quality: list[float] | None = None
    ssimulacra2: list[float] | None = None


@dataclass(frozen=True)
class Anchor:
    psnr: Points | None
    ssimulacra2: Points | None
    # For a run of ours: each picture's name and its hash, which version 0.2 did not record.
    pictures: Mapping[str, str | None] | None = None

    def objection(self, pictures: Mapping[str, str], vouched: bool) -> str:
        """Why it cannot be compared with a run on these. Empty if it can."""
        if self.pictures is None:
            return "" if vouched else "not known to be for these pictures (--same-pictures)"
        hashes = [digest for digest in self.pictures.values() if digest]
        same = (
            sorted(hashes) == sorted(pictures.values())
            if hashes
            else self.pictures.keys() == pictures.keys()
        )
        return "" if same else "measured on other pictures"


def read(paths: Sequence[Path]) -> dict[str, Anchor]:
    anchors: dict[str, Anchor] = {}
    for path in paths:
        for name, anchor in _in_file(path).items():
            anchors[name + f" ({_plain(str(path))})" * (name in anchors)] = anchor
    return anchors


def _in_file(path: Path) -> dict[str, Anchor]:
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES + 1)
        if len(text) > _MAX_BYTES:
            raise ValueError(f"it is over the limit of {_MAX_BYTES >> 20} MiB")
        content = _plain(json.loads(text))
        if isinstance(content, dict) and isinstance(content.get("measurements"), list):
            return _of_a_run(msgspec.convert(content, _Run))
        curves = msgspec.convert(_as_ours(content), dict[str, object])
        points = {name: _points(name, curve) for name, curve in curves.items()}
    except OSError as error:
        raise NicError(f"{path}: {reason(error)}") from None
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        expected = '{"name": {"bpp": [...], "psnr": [...]}}'
        raise NicError(f"{path}: {reason(error)}; expected JSON such as {expected}") from None
    return {name: Anchor(p, p if p.ssimulacra2 else None) for name, p in points.items()}


@dataclass(frozen=True)
class _Part:
    curves: dict[str, object]
    bd_rate: dict[str, object]

    def ours(self) -> dict[str, Points]:
        return {name: _points(name, self.curves.get(name)) for name in self.bd_rate}


@dataclass(frozen=True)
class _Measured:
    image: str


@dataclass(frozen=True)
class _Run(_Part):
    """An eval.json."""

    measurements: list[_Measured]
    ssimulacra2: _Part | None = None
    pictures: dict[str, str] | None = None


def _of_a_run(run: _Run) -> dict[str, Anchor]:
    by_eye = run.ssimulacra2.ours() if run.ssimulacra2 else {}
    by_eye = {name: points for name, points in by_eye.items() if points.ssimulacra2}
    pictures = run.pictures or dict.fromkeys(row.image for row in run.measurements)
    return {name: Anchor(p, by_eye.get(name), pictures) for name, p in run.ours().items()}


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
