"""How the runtime refuses, and how it tells of a change that it made."""

import warnings


class NicError(Exception):
    """A refusal. The message is one line that names the cause and, if there is one, the fix."""


class UnavailableError(NicError):
    """This machine lacks what a backend needs."""


class Notice(UserWarning):
    """The work was done, but not quite as asked. Filter these as any other warning."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


def reason(error: BaseException) -> str:
    """Another library's error as a part of one line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())[:400]
