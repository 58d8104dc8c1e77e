"""Build dataclasses from untrusted JSON, checking every type."""

import dataclasses
import functools
import math
import types
import typing
from typing import Any, TypeVar

T = TypeVar("T")


def build(kind: type[T], value: Any, where: str) -> T:
    """Raises ValueError, naming the field. Unknown fields are ignored."""
    return typing.cast(T, _convert(kind, value, where))


_hints = functools.cache(typing.get_type_hints)


def _convert(kind: Any, value: Any, where: str) -> Any:
    if kind is float and type(value) is int and abs(value) < 1 << 53:
        return float(value)
    if type(value) is kind:
        if kind is float and not math.isfinite(value):
            raise ValueError(f"{where} is not finite")
        if kind is int and abs(value) >= 1 << 53:
            raise ValueError(f"{where} is too large")
        if kind is str and not value.isprintable():
            raise ValueError(f"{where} has unprintable characters")
        return value
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        exact = [option for option in inner if type(value) is option]
        return _convert((exact or inner)[0], value, where)
    if origin is list and isinstance(value, list):
        return [_convert(inner[0], item, f"{where}[{i}]") for i, item in enumerate(value)]
    if origin is dict and isinstance(value, dict):
        return {
            _convert(str, key, f"a key of {where}"): _convert(inner[1], item, f"{where}.{key}")
            for key, item in value.items()
        }
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
        fields = {}
        for field in dataclasses.fields(kind):
            name = field.name
            if name in value:
                fields[name] = _convert(_hints(kind)[name], value[name], f"{where}.{name}")
            elif field.default is field.default_factory:  # Both are MISSING.
                raise ValueError(f"{where}.{name} is missing")
        return kind(**fields)
    raise ValueError(f"{where} has the wrong type")
