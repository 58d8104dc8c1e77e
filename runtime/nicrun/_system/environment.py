"""Environment variables that choose one of a few names."""

import os
from functools import cache

from .._errors import notify


def choice(variable: str, *names: str) -> str:
    """The name that the variable holds, in any case, or "" for the default."""
    return _match(variable, os.environ.get(variable, "").strip(), names)


@cache  # So each mistake is told once.
def _match(variable: str, value: str, names: tuple[str, ...]) -> str:
    for name in ("", *names):
        if name.lower() == value.lower():
            return name
    notify(f"{variable}={value!r} is ignored, as this machine offers only {', '.join(names)}")
    return ""
