"""The names of what metadata can be kept."""

from collections.abc import Iterable

from .._errors import NicError

Keep = bool | str | Iterable[str]
ALL, GROUPS = "all", ("credit", "captions", "dates", "camera", "location")


def groups(keep: Keep | None) -> frozenset[str]:
    if not isinstance(keep, str | Iterable):
        return frozenset([ALL] if keep else [])
    names = keep.split(",") if isinstance(keep, str) else keep
    chosen = frozenset(str(name).strip().lower() for name in names)
    if unknown := chosen - {ALL, *GROUPS}:
        known = ", ".join(GROUPS)
        raise NicError(f"there is no metadata called {min(unknown)!r}; choose among {known}")
    return chosen
