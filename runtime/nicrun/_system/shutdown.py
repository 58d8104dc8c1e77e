"""Keeps daemon threads out of native code while Python exits.

Python ends such a thread when it next asks for the GIL. Inside our kernels or ONNX Runtime, that
unwinds a C++ destructor, which aborts the process.
"""

import atexit
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_calls: set[threading.Event] = set()
_closed = threading.Event()


@contextmanager
def awaited() -> Iterator[None]:
    """Python's exit waits for this. Once it has, a daemon thread that comes here ends quietly."""
    done = threading.Event()
    _calls.add(done)
    try:
        if _closed.is_set() and threading.current_thread().daemon:
            raise SystemExit
        yield
    finally:
        _calls.discard(done)
        done.set()


class _LastHandler:
    """`atexit` lets go of it after every handler has run, as one may still need its threads."""

    _exiting = False  # A worker of `multiprocessing` drops the handlers when it starts.

    def arm(self) -> None:
        self._exiting = True

    def __del__(self) -> None:
        if self._exiting:
            _closed.set()
            for done in list(_calls):
                done.wait()


atexit.register(_LastHandler().arm)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_calls.clear)
