"""The C++ library's errors, with what a user of Python can do about each."""

from collections.abc import Iterator
from contextlib import contextmanager

from .. import _kernels
from .._errors import NicError
from .._limits import RAISE_THE_LIMIT

_HINTS = {
    "pixels": RAISE_THE_LIMIT,
    "a length in it is damaged": "--partial (in Python, partial=True) decodes what has arrived",
    "from the encoder's": "run `nicrun verify`, or try --backend cpu",
}


def refusal(error: _kernels.Error) -> NicError:
    cause = str(error.args[0])
    hints = (hint for end, hint in _HINTS.items() if cause.endswith(end) and " no " not in cause)
    return NicError("; ".join([cause, *hints]))


@contextmanager
def refusing() -> Iterator[None]:
    try:
        yield
    except _kernels.Error as error:
        raise refusal(error) from None
