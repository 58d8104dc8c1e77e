"""How the runtime refuses, and how it tells of a change that it made."""

import warnings

# The names of nic.h's `nic_status`, and what to do about each `nic_remedy`, in their orders.
_CODES = (
    *("OK", "NOT_NIC", "NEWER_FORMAT", "CUT_SHORT", "DAMAGED", "TOO_LARGE", "WRONG_MODEL"),
    *("BAD_MODEL", "UNSUPPORTED", "BAD_ARGUMENT", "OUT_OF_MEMORY", "TOO_FEW_BYTES"),
)
RAISE_THE_LIMIT = "raise it with --max-pixels (in Python, max_pixels=)"
_REMEDIES = (
    "",
    RAISE_THE_LIMIT,
    "--partial (in Python, partial=True) decodes what has arrived",
    "run `nicrun verify`, or try --backend cpu",
    "use --backend cpu, or a bundle exported without --prior-precision fp16",
    "use their bundle with --backend tensorrt",
)


class NicError(Exception):
    """A refusal. The message is one line that names the cause and, if there is one, the fix.

    For a fault in a file or a model, `code` names its kind, as in C and JavaScript: "CUT_SHORT",
    "DAMAGED", "TOO_LARGE", "WRONG_MODEL" and so on. Otherwise it is None.
    """

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.code = code


class UnavailableError(NicError):
    """This machine lacks what a backend needs."""


class Notice(UserWarning):
    """The work was done, but not quite as asked. Filter these as any other warning."""


def refusal(cause: str, status: int, remedy: int) -> NicError:
    """The extension module raises its errors through this."""
    return NicError("; ".join(filter(None, [cause, _REMEDIES[remedy]])), _CODES[status])


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


def reason(error: BaseException) -> str:
    """Another library's error as a part of one line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())[:400]
