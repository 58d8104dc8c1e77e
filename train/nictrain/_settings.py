"""Change a frozen dataclass of settings from flags, TOML or a checkpoint, checking each value."""

import dataclasses
import math
import tomllib
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from ._errors import NicTrainError

T = TypeVar("T")


def changed(settings: T, changes: Mapping[str, Any]) -> T:
    hints = typing.get_type_hints(type(settings))
    values = {}
    for given, value in changes.items():
        name = given.replace("-", "_")
        if name not in hints:
            raise NicTrainError(f"there is no setting {given!r}; there are: {', '.join(hints)}")
        try:
            values[name] = _convert(hints[name], value)
        except TypeError:
            wanted = _describe(hints[name])
            raise NicTrainError(f"the setting {given} must be {wanted}, not {value!r}") from None
    return dataclasses.replace(settings, **values)  # type: ignore[type-var]


def parse(assignments: Iterable[str]) -> dict[str, Any]:
    """NAME=VALUE, where the value is TOML, a bare word, or numbers with commas between."""
    changes = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise NicTrainError(f"expected NAME=VALUE, not {assignment!r}")
        try:
            listed = "," in text and not text.lstrip().startswith("[")
            changes[name.strip()] = tomllib.loads(f"v = [{text}]" if listed else f"v = {text}")["v"]
        except tomllib.TOMLDecodeError:
            changes[name.strip()] = text
    return changes


def _convert(kind: Any, value: Any) -> Any:
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _convert(inner[0], value)
    if origin is Literal and any(type(value) is type(v) and value == v for v in inner):
        return value
    sequence = origin is tuple and isinstance(value, list | tuple)
    if sequence and (inner[-1] is ... or len(value) == len(inner)):
        return tuple(_convert(inner[0], item) for item in value)
    if kind is float and type(value) in (int, float) and 0 <= value < math.inf:
        return float(value)
    if type(value) is kind and kind is not float and (kind is not int or value >= 0):
        return value
    raise TypeError


def _describe(kind: Any) -> str:
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return "one of " + ", ".join(map(str, inner))
    if origin is tuple:
        return "a list of numbers" if inner[-1] is ... else f"a list of {len(inner)} numbers"
    if inner:
        return _describe(inner[0])
    plain = {int: "a whole number, 0 or more", float: "a number, 0 or more", bool: "true or false"}
    return plain.get(kind, "text")
