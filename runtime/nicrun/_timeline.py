"""Where a decode's time goes. It costs next to nothing unless a report is recording."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

ENTROPY, COPY = "entropy decode", "copy"  # Every other step is named for its graph.

Steps = list[tuple[str, float]]
current: ContextVar[Steps | None] = ContextVar("timeline", default=None)
_IDLE = nullcontext()


@contextmanager
def recording() -> Iterator[Steps]:
    """Collect this thread's steps and their seconds, in order."""
    steps: Steps = []
    token = current.set(steps)
    try:
        yield steps
    finally:
        current.reset(token)


def timed(step: str) -> AbstractContextManager[None]:
    steps = current.get()
    return _IDLE if steps is None else _timing(step, steps)


@contextmanager
def _timing(step: str, steps: Steps) -> Iterator[None]:
    start = time.perf_counter()
    yield
    steps.append((step, time.perf_counter() - start))
