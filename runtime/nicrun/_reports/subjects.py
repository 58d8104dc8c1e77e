"""Our side of an evaluation: what the user's bundles make of curves."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._about import VERSION
from .._codec.api import Codec
from .._codec.decoding import Decoding
from .._codec.request import TUNES, Request
from .._errors import NicError
from .._format import family, quality
from .._format.manifest import Manifest
from .._format.packing import SUFFIX
from .._images.picture import Picture

QUALITIES = (0, 15, 30, 45, 60, 75, 90, 100)


@dataclass(frozen=True)
class Subject:
    """One model at several qualities, or several models that have one rate each."""

    name: str
    codecs: Sequence[Codec]
    qualities: Sequence[float | None]
    tunes: dict[str, str | None]  # For each metric's, the one that is asked of the codec.
    effort: int

    @property
    def labels(self) -> dict[str, str]:
        """Each curve's, and its decoder."""
        decoders = self.manifest(TUNES[0]).decoders
        return {self.name + f" {d.name}" * (len(decoders) > 1): d.name for d in decoders}

    def manifest(self, tune: str) -> Manifest:
        return self.codecs[0]._tuned(self.tunes[tune]).bundle.manifest

    def source(self, tune: str) -> str:
        manifests = [codec._tuned(self.tunes[tune]).bundle.manifest for codec in self.codecs]
        ids = " ".join(manifest.model_id for manifest in manifests)
        tuned = f", tune={manifests[0].tune}" * bool(manifests[0].tune)
        return f"nicrun {VERSION} with model {ids}{tuned}, effort={self.effort}"

    def coded(
        self, pixels: np.ndarray, at: float | None, tune: str, most: int | None = None
    ) -> tuple[int, dict[str, np.ndarray]]:
        """The file's size, and each curve's picture. `most` is a size, in place of the quality."""
        codec = family.at(self.codecs, quality.stored_or_default(at))
        model, has_rates = codec._tuned(self.tunes[tune]), self.manifest(tune).rate is not None
        request = Request(lossless=False, effort=self.effort, tune=self.tunes[tune])
        if has_rates:
            request = replace(request, max_bytes=most) if most else replace(request, quality=at)
        data = codec._encode(Picture(pixels), request)
        file = codec._unpack(data).header
        decoded = (model.decode(file, name, None, Decoding.pixels) for name in self.labels.values())
        pictures = (np.broadcast_to(np.atleast_3d(one), pixels.shape) for one in decoded)
        return len(data), dict(zip(self.labels, pictures, strict=True))


def _bundles_in(path: Path) -> list[Path]:
    if (path / "manifest.json").exists():
        return [path]
    inside = [*(file.parent for file in path.glob("*/manifest.json")), *path.glob(f"*{SUFFIX}")]
    return family.members(path) or sorted(inside) or [path]


def gather(
    paths: Sequence[str] | None,
    open_codec: Callable[[Path | None], Codec],
    qualities: Sequence[float] | None,
    tune: str | None,
    effort: int,
) -> list[Subject]:
    """A family or a folder is one curve, as are bundles of one rate that have the same name.

    With no `tune`, the shipped model is set for each metric, as the peers are.
    """
    groups: dict[object, list[Codec]] = defaultdict(list)
    for given in dict.fromkeys(Path(path).resolve() for path in paths or ()):
        for path in _bundles_in(given):
            manifest = (codec := open_codec(path))._model.bundle.manifest
            if manifest.bands:
                raise NicError(f"{path} codes {manifest.bands} bands, and eval measures pictures")
            groups[path if manifest.rate else (path != given and given, manifest.name)].append(
                codec
            )
    found = [
        _subject(codecs, qualities, tune, effort)
        for codecs in [*groups.values()] or [[open_codec(None)]]
    ]
    for depth in (1, 2, 99):  # Those that have one name are told apart by their paths.
        names = Counter(subject.name for subject in found)
        found = [replace(s, name=_by_path(s, depth)) if names[s.name] > 1 else s for s in found]
    return found


def _by_path(subject: Subject, depth: int) -> str:
    path = subject.codecs[0]._path
    parts = (path.parent if len(subject.codecs) > 1 else path).parts
    return "/".join(parts[-depth:]) + _mark(subject.manifest(TUNES[0]))


def _mark(manifest: Manifest) -> str:
    return " (random weights)" * manifest.random_weights


def _subject(
    codecs: list[Codec], asked: Sequence[float] | None, tune: str | None, effort: int
) -> Subject:
    tunes = {each: tune or (None if codecs[0]._bundle else each) for each in TUNES}
    manifest = codecs[0]._tuned(tunes[TUNES[0]]).bundle.manifest
    Request(effort=effort, tune=tune).check_against(manifest)
    qualities: Sequence[float | None] = sorted(set(asked or QUALITIES))
    if manifest.rate is None:
        qualities = family.qualities(len(codecs)) if len(codecs) > 1 else [None]
    elif manifest.rate.stepped and not asked and manifest.rate.high <= len(QUALITIES):
        qualities = family.qualities(round(manifest.rate.high))
    return Subject(manifest.name + _mark(manifest), codecs, qualities, tunes, effort)
