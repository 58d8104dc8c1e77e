"""The portability guarantee, as tests of any `case`: a model and its bundle's folder."""

import contextlib

import pytest
import torch

from nicrun import NicError
from nicrun._backends.cpu import CpuBackend
from nicrun._codec import probe
from nicrun._format.bundle import Bundle

from .backends import Nudged, TorchBackend, decode, encode, with_guard
from .pictures import gap, noise, photo


class Checks:
    def test_files_cross_between_all_arithmetics(self, case, monkeypatch):
        """A decode that returns has passed the check on its symbols, so they are identical."""
        model, bundle = case[0], Bundle(case[1])
        backends = [
            CpuBackend(bundle, 1),
            CpuBackend(bundle, 3, programs=False),
            CpuBackend(bundle, 1, optimise=False, programs=False),
            TorchBackend(bundle, model, torch.float32),
            TorchBackend(bundle, model, torch.float64),
        ]
        for index, encoder in enumerate(backends):
            assert not probe.run(encoder, bundle.manifest.decoders).fault()
            monkeypatch.setenv("NIC_CODER", "plain" if index % 2 else "")
            data = encode(encoder, photo(100, 120), 25 * index)
            expected = decode(encoder, data)
            monkeypatch.setenv("NIC_CODER", "" if index % 2 else "plain")
            for decoder in backends:
                assert gap(decode(decoder, data), expected) <= 1

    def test_an_error_just_under_epsilon_is_harmless_only_with_the_guard(self, case):
        bundle = Bundle(case[1])
        # At the bundle's own epsilon, and at a wide one that surely puts scales near edges.
        for guarded in (bundle, with_guard(bundle, 60)):
            exact, nudged = CpuBackend(guarded), Nudged(guarded, 0.98 * guarded.epsilon)
            for pixels in (photo(128, 256), noise(128, 128)):
                data = encode(exact, pixels, 100)
                assert gap(decode(nudged, data), decode(exact, data)) == 0
        with pytest.raises(NicError, match="fail their check"):
            decode(nudged, encode(CpuBackend(with_guard(bundle, 0)), photo(128, 256), 100))

    def test_a_far_larger_error_fails_the_probe_and_never_gives_noise(self, case):
        model, bundle = case[0], Bundle(case[1])
        exact = CpuBackend(bundle)
        data = encode(exact, photo(128, 256), 100)
        for wrong in (Nudged(bundle, 100 * bundle.epsilon), TorchBackend(bundle, model, tf32=True)):
            with pytest.raises(NicError, match="fails the bundle's probe"):
                probe.require(wrong, None)
            with contextlib.suppress(NicError):
                assert gap(decode(wrong, data), decode(exact, data)) <= 2
