"""`nicexport.export`."""

import os
from pathlib import Path

from torch import nn

from nicrun import NicError
from nictrain import Model
from nictrain._errors import NicTrainError
from nictrain._for_export import Adapter

from . import _folder
from ._bundle import writing
from ._checks import samples


def export(
    model: nn.Module,
    folder: str | os.PathLike[str],
    *,
    random_weights: bool = False,
    force: bool = False,
) -> str:
    """Write a bundle, checked against PyTorch, and return its model id. Raises nicrun.NicError.

    Args:
        model: a `nictrain.Model`, or one of CompressAI's models. It is left as it is.
        folder: where the bundle appears, whole or not at all.
        random_weights: mark the bundle, and every report made from it, as untrained.
        force: replace a bundle that is there.
    """
    target = Path(folder)
    _folder.check_target(target, force)
    with _folder.drafting(target) as draft:
        exported = writing.write_bundle(
            as_model(model), draft, random_weights, samples.sample_pictures([])
        )
    return exported.manifest.model_id


def as_model(model: object) -> Model:
    if isinstance(model, Model):
        return model
    if not any(base.__module__.startswith("compressai.") for base in type(model).__mro__):
        raise NicError(
            f"expected a nictrain.Model or a CompressAI model, not {type(model).__name__}"
        )
    try:
        return Adapter(model)
    except NicTrainError as error:
        raise NicError(str(error)) from None
