"""A bundle, loaded on a backend."""

import os
import threading

from .._backends.base import Backend
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.container import File
from .._format.manifest import Decoder
from . import probe
from .calibration import Calibration
from .decoding import Decoding
from .opening import open_backend


class Model:
    def __init__(self, bundle: Bundle, backend: str, threads: int | None) -> None:
        self.bundle = bundle
        self._settings = backend, bundle, threads
        self._open()

    def _open(self) -> None:
        self._backend = open_backend(*self._settings)
        self._calibration = Calibration(self.bundle, self._backend)
        # Opening a GPU probes every decoder. The CPU loads one only when a file needs it.
        on_gpu = self._backend.name != "cpu"
        self._probed = {decoder.name for decoder in self.bundle.manifest.decoders if on_gpu}
        self._process = os.getpid()

    @property
    def backend(self) -> Backend:
        if self._process != os.getpid():
            with _REOPENING:
                if self._process != os.getpid():
                    self._reopen()
        return self._backend

    def _reopen(self) -> None:
        """After a fork, the backend's threads are gone."""
        if self._backend.name != "cpu":
            raise NicError("CUDA cannot be used after a fork; start the workers with 'spawn'")
        self._open()

    def decoder(self, name: str | None) -> Decoder:
        manifest = self.bundle.manifest
        for decoder in manifest.decoders:
            if decoder.name == (name or manifest.default_decoder):
                return decoder
        names = ", ".join(decoder.name for decoder in manifest.decoders)
        raise NicError(f"the model {manifest.name} has no decoder {name!r}; it has: {names}")

    def decoding(self, file: File, name: str | None, target_ms: float | None) -> Decoding:
        backend = self.backend

        def using(decoder: Decoder) -> Decoding:
            if decoder.name not in self._probed:
                probe.require(self.bundle, backend, [decoder])
                self._probed.add(decoder.name)
            return Decoding(self.bundle, backend, file, decoder)

        if target_ms is None:
            return using(self.decoder(name))
        return using(
            self._calibration.choose(file.header, target_ms, lambda d: using(d).rehearse())
        )


_REOPENING = threading.Lock()
