"""A bundle, loaded on a backend."""

import os
import threading
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from .. import _kernels
from .._backends import AUTO, LAST_RESORT
from .._backends.base import Backend
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.manifest import Decoder
from .._system import forking
from .decoding import Decoding
from .opening import notify_of_split, open_backend

if TYPE_CHECKING:
    from .calibration import Calibration

T = TypeVar("T")


class Model:
    def __init__(
        self, bundle: Bundle, backend: str, priors: str, threads: int | None, decoder: str | None
    ) -> None:
        """`decoder` is the one that is likely to be used."""
        self.bundle, names = bundle, [each.name for each in bundle.manifest.decoders]
        likely = self.decoder(decoder if decoder in names else None)
        self._settings = backend, priors, bundle, threads, likely
        self._open()

    def _open(self) -> None:
        with forking.put_off():
            self._placements = open_backend(*self._settings)
        vars(self).pop("_calibration", None)
        self._probed: set[tuple[str, str | None]] = set()
        self._process = os.getpid()

    @cached_property
    def _calibration(self) -> "Calibration":
        with forking.put_off():
            from .calibration import Calibration
        return Calibration(self.bundle.manifest)

    @property
    def placements(self) -> list[Backend]:
        """One, or on a GPU two, where the priors may run on either side."""
        if self._process != os.getpid():
            with _REOPENING:
                if self._process != os.getpid():
                    self._reopen()
        return self._placements

    @property
    def backend(self) -> Backend:
        return self.placements[0]

    def _reopen(self) -> None:
        """After a fork, the backend's threads are gone, and CUDA cannot be used."""
        if self._placements[0].on_gpu:
            if self._settings[0] != AUTO or self._settings[1] == "gpu":
                raise NicError("CUDA cannot be used after a fork; start the workers with 'spawn'")
            self._settings = LAST_RESORT, *self._settings[1:]
        self._open()

    def decoder(self, name: str | None) -> Decoder:
        manifest = self.bundle.manifest
        for decoder in manifest.decoders:
            if decoder.name == (name or manifest.default_decoder):
                return decoder
        names = ", ".join(decoder.name for decoder in manifest.decoders)
        raise NicError(f"the model {manifest.name} has no decoder {name!r}; it has: {names}")

    def _require_probe(self, backend: Backend, decoder: Decoder | None) -> None:
        """Of the priors, and of this decoder if there is one."""
        key = backend.priors, decoder.name if decoder else None
        if key not in self._probed and self.bundle.manifest.has_probe:
            with forking.put_off():
                from . import probe
            probe.require(backend, decoder)
            self._probed |= {key, (backend.priors, None)}

    def encoder(self) -> Backend:
        backend = self.backend.encoder
        if not backend.on_gpu:  # Opening a GPU probed it.
            self._require_probe(backend, None)
        return backend

    def decoding(self, file: _kernels.File, decoder: Decoder, backend: Backend) -> Decoding:
        _kernels.check_fit(self.bundle.model, file, backend.engine_id or "")  # Before any memory.
        if not backend.is_our_own([*self.bundle.manifest.prior_graphs, decoder.graph]):
            self._require_probe(backend, decoder)
        return Decoding(backend, file, decoder)

    def decode(
        self,
        file: _kernels.File,
        name: str | None,
        target_ms: float | None,
        finish: Callable[[Decoding], T],
    ) -> T:
        """A GPU may pass the small probe and stray at a real size, or run out of memory. Its
        priors are then given up, if the CPU's do decode the file."""
        placements = self.placements
        decoder = self.decoder(name) if target_ms is None else self._settings[-1]

        def attempt(choices: list[Backend]) -> T:
            backend, chosen = choices[0], decoder
            if len(choices) > 1:
                backend = self._calibration.placement(
                    file, choices, lambda b: self.decoding(file, decoder, b).rehearse()
                )
            if target_ms is not None:
                chosen = self._calibration.decoder(
                    file,
                    target_ms,
                    backend,
                    lambda d: self.decoding(file, d, backend).rehearse(),
                )
            result = finish(self.decoding(file, chosen, backend))
            backend.settle()
            return result

        try:
            return attempt(placements)
        except NicError as error:
            if len(placements) == 1:
                raise
            fault = str(error)
        result = attempt(placements[1:])
        self._placements = placements[1:]
        notify_of_split(fault)
        return result


_REOPENING = threading.Lock()
