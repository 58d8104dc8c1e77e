"""What the runtime asks of an inference engine."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from .._errors import NicError
from .._format.manifest import Grid


class UnavailableError(NicError):
    """This machine lacks what a backend needs."""


class Workspace(Protocol):
    """The tensors of one tile, by name. They stay where the graphs run. It serves one thread."""

    def input(self, name: str) -> np.ndarray:
        """A host array for the caller to fill. The next `run` takes its content."""

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        """Run graphs in order. The fetched arrays last until the workspace is given back."""


class Backend(Protocol):
    name: str
    engine_id: str | None  # Set if its priors are FP16, so that it shares files with no other.

    def workspace(self, grid: Grid) -> AbstractContextManager[Workspace]:
        """Lend a workspace for tensors of this size. Several threads may hold one each."""

    def describe(self) -> dict[str, str]:
        """The device, library and precision in use, for reports."""
