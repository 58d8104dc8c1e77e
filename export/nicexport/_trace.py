"""The long trace behind a refusal, which goes to a file."""

import tempfile
import traceback

from nicrun import NicError
from nictrain._errors import NicTrainError


def note_on(error: BaseException) -> str:
    """Where it was written. Empty unless someone else's code raised the first error."""
    first = error
    while first.__cause__:
        first = first.__cause__
    if isinstance(first, NicError | NicTrainError | OSError | ModuleNotFoundError):
        return ""
    with tempfile.NamedTemporaryFile(
        "w",
        encoding="utf-8",
        prefix="nicexport-",
        suffix=".log",
        delete=False,
        errors="backslashreplace",
    ) as file:
        traceback.print_exception(error, file=file)
    return f"The whole trace is in {file.name}"
