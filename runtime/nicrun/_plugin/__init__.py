"""Pillow's plugin."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import NicError


class _PluginError(NicError, OSError):
    pass


@contextmanager
def as_os_error() -> Iterator[None]:
    try:
        yield
    except NicError as error:
        raise _PluginError(str(error), error.code) from None
