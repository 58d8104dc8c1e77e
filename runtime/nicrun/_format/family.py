"""Several models of one rate each, as one codec: a folder of bundles, and a list of them."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from .._errors import NicError
from .bundle import start_of
from .quality import TOP

INDEX, MOST_MEMBERS = "family.json", 128
T = TypeVar("T")


def index_of(names: Sequence[str]) -> bytes:
    """The names are the bundles' folders, from the lowest rate up."""
    return json.dumps({"format": 1, "members": list(names)}).encode() + b"\n"


def members(path: Path) -> list[Path]:
    """From the lowest rate up. Empty if the path is no family."""
    if not (text := start_of(path / INDEX, 1 << 16)):
        return []
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    match fields:
        case {"format": 1, "members": [*names]} if 0 < len(names) <= MOST_MEMBERS and all(
            isinstance(name, str) and re.fullmatch(r"\w+", name) for name in names
        ):
            return [path / name for name in names]
    raise NicError(f"{path / INDEX} is damaged, or of a newer format", "BAD_MODEL")


def at(among: Sequence[T], quality: int) -> T:
    """The qualities, as stored, span the members evenly."""
    return among[((len(among) - 1) * quality + TOP // 2) // TOP]


def qualities(count: int) -> list[float]:
    """One for each member."""
    return [round(100 * index / max(count - 1, 1), 2) for index in range(count)]
