"""What the runtime asks of an inference engine. The C++ library does the walking."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

from .. import _kernels
from .._format.bundle import Bundle

if TYPE_CHECKING:
    from .._system.cache import Shelf


class Backend(Protocol):
    bundle: Bundle
    name: str
    on_gpu: bool  # Then it does not survive a fork, and has idle time that other files can use.
    priors: str  # Where they run: "cpu" or "gpu".
    runs_priors: bool  # Or else it can only run the synthesis.
    engine_id: str | None  # Set if its priors are FP16, so that it shares files with no other.
    processor: _kernels.Processor  # The CPU's share of the work.

    @property
    def synthesis(self) -> "Backend":
        """The one that runs the decoders' graphs. For most, that is itself."""

    @property
    def encoder(self) -> "Backend":
        """The one that encodes for it. For most, that is itself."""

    def simpler(self) -> "Backend | None":
        """A slower and plainer way to use the same device, for when this one fails the probe."""

    @property
    def shelf(self) -> "Shelf":
        """Its part of the cache, for this bundle on this device."""

    def device(self, graphs: Iterable[str]) -> _kernels.Device:
        """For one call of the library, which will run these graphs."""

    def is_our_own(self, graphs: Iterable[str]) -> bool:
        """Whether they are all row programs on the CPU. A decode by those needs no probe: its
        symbols are checked, and the arithmetic is our own."""

    def settle(self) -> None:
        """A call is over: save what it put on the shelf."""

    def describe(self) -> dict[str, str]:
        """The device, library and precision in use, for reports."""
