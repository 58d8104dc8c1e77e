"""What the runtime asks of an inference engine."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from .. import _kernels
from .._format.container import File
from .._format.manifest import Decoder, Grid
from .._format.tiling import Box
from .._system.cache import Shelf

# Reads a whole tile at a lambda and its stages' epsilons, and gives the fetched arrays.
Route = Callable[[_kernels.TileReader, float, list[float]], list[np.ndarray]]
# Fills a picture's colours from a file, and returns how many stages had arrived.
WholeDecoder = Callable[[File, np.ndarray], int]
# Fills a tile's latent, at a quality.
LatentDecoder = Callable[[_kernels.TileReader, int, np.ndarray], None]


class Workspace(Protocol):
    """The tensors of one tile, by name. They stay where the graphs run. It serves one thread."""

    def input(self, name: str) -> np.ndarray:
        """A host array for the caller to fill. The next `run` takes its content."""

    def run(self, graphs: Sequence[str], fetch: Sequence[str]) -> list[np.ndarray]:
        """Run graphs in order. The fetched arrays last until the workspace is given back.

        With nothing to fetch, the graphs may wait for the next run that has.
        """

    def route(self, coded: int, graphs: tuple[str, ...], fetch: tuple[str, ...]) -> Route | None:
        """If it has a quicker way than `run` through a tile with so many stages coded, and then
        through these graphs."""

    def keep(self, name: str) -> Any:
        """A copy of a map that outlasts the workspace. It stays on the device."""

    def place(self, name: str, window: Box, kept: Any, box: Box) -> None:
        """Copy what a kept map or a host array, which covers `box`, has within `window`."""


class Backend(Protocol):
    name: str
    on_gpu: bool  # Then it does not survive a fork, and has idle time that other files can use.
    priors: str  # Where they run: "cpu" or "gpu".
    runs_priors: bool  # Or else it can only run the synthesis.
    engine_id: str | None  # Set if its priors are FP16, so that it shares files with no other.

    @property
    def synthesis(self) -> "Backend":
        """The one that runs the decoders' graphs. For most, that is itself."""

    @property
    def encoder(self) -> "Backend":
        """The one that encodes for it. For most, that is itself."""

    def simpler(self) -> "Backend | None":
        """A slower and plainer way to use the same device, for when this one fails the probe."""

    @property
    def shelf(self) -> Shelf:
        """Its part of the cache, for this bundle on this device."""

    def workspace(self, grid: Grid) -> AbstractContextManager[Workspace]:
        """Lend a workspace for tensors of this size. Several threads may hold one each."""

    def whole_decoder(self, decoder: Decoder) -> WholeDecoder | None:
        """If it can do all of a decode in one call. That needs no probe: the symbols are checked,
        and the arithmetic is our own."""

    def latent_decoder(self) -> LatentDecoder | None:
        """If it can do all but the synthesis in one call."""

    def settle(self) -> None:
        """A call is over: save what it put on the shelf."""

    def describe(self) -> dict[str, str]:
        """The device, library and precision in use, for reports."""
