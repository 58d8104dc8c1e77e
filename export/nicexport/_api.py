"""`nicexport.export`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from torch import nn

from nicrun import NicError
from nictrain._errors import NicTrainError
from nictrain._for_export import Levels, own

from . import _folder
from ._bundle import writing
from ._checks import samples


def export(
    model: nn.Module,
    folder: str | os.PathLike[str],
    *,
    random_weights: bool = False,
    force: bool = False,
    levels: Mapping[str, Sequence[float]] | None = None,
) -> str:
    """Write a bundle, checked against the model's own code, and return its model id.

    Raises nicrun.NicError, with the reason, if the model cannot be deployed.

    Args:
        model: any module that codes with CompressAI's entropy models, or a `nictrain.Model`. It is
            left as it is.
        folder: where the bundle appears, whole or not at all.
        random_weights: mark the bundle, and every report made from it, as untrained.
        force: replace a bundle that is there.
        levels: the argument that sets a variable-rate model's level, and its values from the
            lowest rate up, such as `{"s": range(8)}`. The usual ones are found without this.
    """
    target = Path(folder)
    _folder.check_target(target, force)
    if levels is not None and (not isinstance(levels, Mapping) or len(levels) != 1):
        raise NicError('levels must name one argument and its values, such as {"s": range(8)}')
    try:
        model = own.as_model(model, "", Levels(*next(iter(levels.items()))) if levels else None)
    except NicTrainError as error:
        raise NicError(str(error)) from None
    with _folder.drafting(target) as draft:
        exported = writing.write_bundle(model, draft, random_weights, samples.sample_pictures([]))
    return exported.manifest.model_id
