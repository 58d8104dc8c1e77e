"""One model to a bundle, or several to a family."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from nicrun import NicError
from nicrun._for_export import Bundle, CpuBackend, Picture, encoding, family
from nictrain import Model

from .._checks import samples
from .writing import Exported, write_bundle


def write(
    models: Sequence[Model],
    folder: Path,
    random_weights: bool,
    pictures: Sequence[np.ndarray],
    report: Callable[[str], None] = lambda step: None,
) -> list[Exported]:
    """Fill an empty folder. A family's members are put in the order of their files' sizes."""
    if len(models) == 1:
        return [write_bundle(models[0], folder, random_weights, pictures, report)]
    if not 0 < len(models) <= family.MOST_MEMBERS:
        raise NicError(f"give 1 to {family.MOST_MEMBERS} models")
    if any(model.rate for model in models):
        raise NicError("a family is of models that have one rate each; export this one by itself")
    made: list[tuple[int, Path, Exported]] = []
    for number, model in enumerate(models, 1):
        (draft := folder / f"draft_{number}").mkdir()

        def say(step: str, number: int = number) -> None:
            report(f"model {number} of {len(models)}: {step}")

        exported = write_bundle(model, draft, random_weights, pictures, say)
        _require_kin(exported, [other for *_, other in made])
        made.append((_bytes_of(Bundle(draft), pictures), draft, exported))
    made.sort(key=lambda member: member[0])
    names = [str(number) for number in range(1, len(made) + 1)]
    for name, (_, draft, _) in zip(names, made, strict=True):
        draft.rename(folder / name)
    (folder / family.INDEX).write_bytes(family.index_of(names))
    return [exported for *_, exported in made]


def _require_kin(new: Exported, earlier: Sequence[Exported]) -> None:
    def kind(exported: Exported) -> object:
        manifest = exported.manifest
        return manifest.bands, manifest.gray, [decoder.name for decoder in manifest.decoders]

    for number, other in enumerate(earlier, 1):
        both = f"models {number} and {len(earlier) + 1}"
        if other.manifest.model_id == new.manifest.model_id:
            raise NicError(f"{both} have the same weights; give each checkpoint once")
        if kind(other) != kind(new):
            raise NicError(f"{both} differ in their channels or decoders; export them apart")


def _bytes_of(bundle: Bundle, pictures: Sequence[np.ndarray]) -> int:
    backend = CpuBackend(bundle)
    given = (Picture(samples.for_model(bundle.manifest, rgb)) for rgb in pictures)
    return sum(len(encoding.encode(backend, picture, 0)) for picture in given)
