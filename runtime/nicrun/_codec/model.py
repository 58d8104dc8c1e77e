"""A bundle, loaded on a backend."""

import os
import threading

from .._backends.base import Backend
from .._errors import NicError
from .._format.bundle import Bundle
from .._format.container import File
from .._format.manifest import Decoder
from .._images.picture import Picture
from . import probe
from .calibration import Calibration
from .decoding import Decoding
from .encoding import Encoding
from .opening import open_backend


class Model:
    def __init__(self, bundle: Bundle, backend: str, threads: int | None) -> None:
        self.bundle = bundle
        self._settings = backend, bundle, threads
        self._open()

    def _open(self) -> None:
        self._backend = open_backend(*self._settings)
        self._calibration = Calibration(self.bundle, self._backend)
        # Opening a GPU probes every decoder. The CPU loads a graph only when it is needed.
        decoders = self.bundle.manifest.decoders
        self._probed: set[Decoder | None] = {None, *decoders} if self._backend.on_gpu else set()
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
        if self._backend.on_gpu:
            raise NicError("CUDA cannot be used after a fork; start the workers with 'spawn'")
        self._open()

    def decoder(self, name: str | None) -> Decoder:
        manifest = self.bundle.manifest
        for decoder in manifest.decoders:
            if decoder.name == (name or manifest.default_decoder):
                return decoder
        names = ", ".join(decoder.name for decoder in manifest.decoders)
        raise NicError(f"the model {manifest.name} has no decoder {name!r}; it has: {names}")

    def _require_probe(self, decoder: Decoder | None) -> None:
        """Of the priors, and of this decoder if there is one."""
        if decoder not in self._probed:
            probe.require(self.bundle, self.backend, [decoder] if decoder else [])
            self._probed |= {None, decoder}

    def encoding(self, picture: Picture) -> Encoding:
        self._require_probe(None)
        return Encoding(self.bundle, self.backend, picture)

    def decoding(self, file: File, name: str | None, target_ms: float | None) -> Decoding:
        backend = self.backend

        def using(decoder: Decoder) -> Decoding:
            if not backend.whole_decoder(decoder):
                self._require_probe(decoder)
            return Decoding(self.bundle, backend, file, decoder)

        if target_ms is None:
            return using(self.decoder(name))
        return using(
            self._calibration.choose(file.header, target_ms, lambda d: using(d).rehearse())
        )


_REOPENING = threading.Lock()
