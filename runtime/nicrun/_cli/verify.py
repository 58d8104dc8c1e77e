"""`nicrun verify`. Its output is what a user pastes into a bug report."""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from .. import _backends
from .._backends.base import Backend
from .._backends.cpu import CpuBackend
from .._codec import opening, probe
from .._codec.decoding import Decoding
from .._codec.encoding import encode
from .._errors import NicError, UnavailableError
from .._format import container, family
from .._format.bundle import DEFAULT, Bundle
from .._format.quality import epsilon_range
from .._images import reading, sample
from .._images.picture import Picture
from .._limits import MAX_PIXELS
from .._reports import machine

# For each shipped model id: NAME.nic, and NAME.DECODER.webp with the pixels that it must give.
GOLDEN = Path(__file__).parent.parent / "golden"


def run(args: argparse.Namespace) -> int:
    path = Path(args.bundle or DEFAULT)
    return max(_run_on(Bundle(member), args) for member in family.members(path) or [path])


def _run_on(bundle: Bundle, args: argparse.Namespace) -> int:
    manifest, versions = bundle.manifest, machine.versions()
    if not (manifest.has_probe and manifest.analysis):
        raise NicError(f"{bundle.path} only decodes, so verify its bundle, or pack that again")
    for name in manifest.files:
        bundle.read(name)
    print(", ".join(f"{name} {version}" for name, version in versions.items()))
    print("; ".join(f"{k.replace('_', ' ')}: {v}" for k, v in machine.describe().items()))
    marked = ", RANDOM WEIGHTS" * manifest.random_weights
    print(f"model {manifest.name} {manifest.model_id}{marked}, epsilon {epsilon_range(manifest)}")
    if args.backend == "auto":
        bundle = bundle.without_engines()
    failed = "onnxruntime" in versions and "onnxruntime-gpu" in versions
    if failed:
        print(
            "FAIL: onnxruntime and onnxruntime-gpu are both installed, and overwrite each other's "
            "files; uninstall both, then install one"
        )
    for name in reversed(_backends.KINDS) if args.backend == "auto" else [args.backend]:
        try:
            _verify(bundle, _backends.create(name, bundle, args.threads), args)
            print(f"{name}: OK")
        except NicError as error:
            absent = isinstance(error, UnavailableError) and args.backend == "auto"
            print(f"{name}: {'not available' if absent else 'FAIL'}: {error}")
            failed |= not absent
    return int(failed)


def _verify(bundle: Bundle, opened: Backend, args: argparse.Namespace) -> None:
    """A form of the kernels that fails gives way to the next, as it does in a decode."""
    *tuned, last = opening.forms(opened)
    for form in tuned:
        with suppress(NicError):
            return _verify_form(bundle, form, args, "try simpler kernels")
    _verify_form(bundle, last, args, None)


def _verify_form(
    bundle: Bundle, opened: Backend, args: argparse.Namespace, remedy: str | None
) -> None:
    priors = args.priors if opened.on_gpu else "cpu"
    backends = opening.placements(opened, priors, bundle, args.threads)
    if isinstance(opened, CpuBackend) and opened.runs_programs:
        backends.append(CpuBackend(bundle, args.threads, programs=False))
    for backend in backends:
        print(f"{backend.name}: {', '.join(backend.describe().values())}", flush=True)
        try:
            for line in _checks(bundle, backend):
                print(f"  {line}", flush=True)
        except NicError as error:
            if remedy:
                print(f"  REFUSED, so decodes will {remedy}: {error}")
            if remedy or backend.priors == "cpu" or len(backends) == 1:
                raise
            print(f"  REFUSED, so decodes will run the priors on the CPU: {error}")
    opened.settle()


def _checks(bundle: Bundle, backend: Backend) -> Iterator[str]:
    outcome = probe.run(backend, bundle.manifest.decoders)
    margin = f"{outcome.allowed / outcome.scale_error:.1f}x" if outcome.scale_error else "no error"
    yield (
        f"probe: log(scale) off by {outcome.scale_error:.1e} of {outcome.allowed:.1e} allowed "
        f"(margin {margin}); pixels off by {outcome.pixel_error}"
    )
    if fault := outcome.fault():
        raise NicError(fault)

    def decode(data: bytes, on: Backend) -> list[np.ndarray]:
        file = container.unpack(data, MAX_PIXELS)
        return [np.array(Decoding(on, file.header, d).pixels()) for d in bundle.manifest.decoders]

    golden = [] if backend.engine_id else sorted(GOLDEN.glob(f"{bundle.manifest.model_id}/*.nic"))
    worst = 0
    for path in golden:
        answers = (path.with_suffix(f".{d.name}.webp") for d in bundle.manifest.decoders)
        expected = [reading.load(answer, MAX_PIXELS).colour for answer in answers]
        worst = max(worst, _difference(decode(path.read_bytes(), backend), expected))
    yield (
        f"golden files: {len(golden)} decoded, pixels off by {worst}"
        if golden
        else ("golden files: none for this model")
    )

    # A GPU may pick other kernels at a real size than for the small probe.
    other = backend if backend.engine_id else CpuBackend(bundle, 1)
    picture = Picture(sample.with_bands(sample.picture(512, 768), bundle.manifest.channels))
    quality, worst = bundle.manifest.probe_qualities[-1], 0
    for encoder in (backend.encoder, other):
        data = encode(encoder, picture, quality)
        worst = max(worst, _difference(decode(data, backend), decode(data, other)))
    peer = "itself" if other is backend else "one CPU thread"
    yield f"768x512 files exchanged with {peer}: same symbols, pixels off by {worst}"


def _difference(actual: list[np.ndarray], expected: list[np.ndarray]) -> int:
    worst = 0
    for a, b in zip(actual, expected, strict=True):
        colour = np.atleast_3d(a)
        colour = colour if a.shape == b.shape else colour[..., : 3 if colour.shape[2] > 2 else 1]
        worst = max(worst, int(np.abs(colour.astype(int) - b).max()))
    if worst > probe.PIXEL_TOLERANCE:
        raise NicError(f"decoded pixels are off by up to {worst} levels")
    return worst
