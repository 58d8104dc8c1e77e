"""Keeps a fork from copying a lock that another thread holds in a library, or in an import."""

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class _Gate:
    def __init__(self) -> None:
        self.changed, self.inside, self.forks = threading.Condition(), Counter[int](), 0

    def close(self) -> None:
        with self.changed:
            self.forks += 1
            self.changed.wait_for(lambda: set(self.inside) <= {threading.get_ident()})

    def open(self) -> None:
        with self.changed:
            self.forks -= 1
            self.changed.notify_all()

    def renew(self) -> None:
        self.changed, self.forks = threading.Condition(), 0


_gate = _Gate()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_gate.close, after_in_parent=_gate.open, after_in_child=_gate.renew)


@contextmanager
def put_off() -> Iterator[int]:
    """Another thread's fork waits until this is over. It gives the number of threads inside."""
    thread = threading.get_ident()
    with _gate.changed:
        _gate.changed.wait_for(lambda: not _gate.forks or _gate.inside[thread])
        _gate.inside[thread] += 1
    try:
        yield len(_gate.inside)
    finally:
        with _gate.changed:
            _gate.inside -= Counter([thread])
            _gate.changed.notify_all()
