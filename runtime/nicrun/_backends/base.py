"""What the runtime asks of an inference engine."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from .._errors import NicError
from .._format.container import File
from .._format.manifest import Decoder, Grid


class UnavailableError(NicError):
    """This machine lacks what a backend needs."""


class Workspace(Protocol):
    """The tensors of one tile, by name. They stay where the graphs run. It serves one thread."""

    def input(self, name: str) -> np.ndarray:
        """A host array for the caller to fill. The next `run` takes its content."""

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        """Run graphs in order. The fetched arrays last until the workspace is given back."""


# Fills a picture's colours from a file, and returns how many stages had arrived.
WholeDecoder = Callable[[File, np.ndarray], int]


class Backend(Protocol):
    name: str
    on_gpu: bool  # Then it does not survive a fork, and has idle time that other files can use.
    engine_id: str | None  # Set if its priors are FP16, so that it shares files with no other.

    def workspace(self, grid: Grid) -> AbstractContextManager[Workspace]:
        """Lend a workspace for tensors of this size. Several threads may hold one each."""

    def whole_decoder(self, decoder: Decoder) -> WholeDecoder | None:
        """If it can do all of a decode in one call. That needs no probe: the symbols are checked,
        and the arithmetic is our own."""

    def describe(self) -> dict[str, str]:
        """The device, library and precision in use, for reports."""
