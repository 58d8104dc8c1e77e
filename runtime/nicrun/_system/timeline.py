"""Where a decode's time goes. It costs next to nothing unless a report is recording."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ENTROPY, COPY = "entropy decode", "copy"  # Every other step is named for its graphs.
COUNTS = ("launches", "waits", "bytes_up", "bytes_down")


class Steps(list[tuple[str, float]]):
    """Each step and its seconds, in order, and what they asked of a GPU."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(COUNTS, 0)

    def tally(self, *amounts: int) -> None:
        for name, amount in zip(COUNTS, amounts, strict=True):
            self.counts[name] += amount


current: ContextVar[Steps | None] = ContextVar("timeline", default=None)


@contextmanager
def recording() -> Iterator[Steps]:
    """Collect this thread's steps."""
    steps = Steps()
    token = current.set(steps)
    try:
        yield steps
    finally:
        current.reset(token)


def recorder(graphs: list[str]) -> Callable[[int, float], None] | None:
    """For the C++ library, whose steps are graphs' numbers, -1 or -2."""
    if (steps := current.get()) is None:
        return None
    return lambda step, seconds: steps.append(([*graphs, COPY, ENTROPY][step], seconds))
