"""`nicexport.export` and `nicexport.findings`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from torch import nn

from nicrun import NicError
from nicrun._for_export import Bundle, family
from nictrain._errors import NicTrainError
from nictrain._for_export import Levels, own

from . import _folder
from ._bundle import families
from ._checks.samples import Source, sample_pictures


def export(
    model: nn.Module | list[nn.Module],
    folder: str | os.PathLike[str],
    *,
    random_weights: bool = False,
    force: bool = False,
    levels: Mapping[str, Sequence[float]] | None = None,
    samples: Sequence[Source] = (),
) -> str:
    """Write a bundle, checked against the model's own code, and return its model id.

    Raises nicrun.NicError, with the reason, if the model cannot be deployed.

    Args:
        model: any module that codes with CompressAI's entropy models or has a
            `nictrain.likelihood`, or a `nictrain.Model`. It is left as it is. A list of them, one
            for each rate, becomes a family, and the ids are then returned with spaces between.
        folder: where the bundle appears, whole or not at all.
        random_weights: mark the bundle, and every report made from it, as untrained.
        force: replace a bundle that is there.
        levels: the argument that sets a variable-rate model's level, and its values from the
            lowest rate up, such as `{"s": range(8)}`. The usual ones are found without this.
        samples: paths or uint8 arrays of pictures on which to judge FP16 and int16. The default
            is two photos.
    """
    target = Path(folder)
    _folder.check_target(target, force)
    if levels is not None and (not isinstance(levels, Mapping) or len(levels) != 1):
        raise NicError('levels must name one argument and its values, such as {"s": range(8)}')
    if not isinstance(samples, list | tuple):
        raise NicError("samples must be a list of paths or arrays")
    named = Levels(*next(iter(levels.items()))) if levels else None
    try:
        given = model if isinstance(model, list | tuple) else [model]
        models = [own.as_model(one, "", named) for one in given]
    except NicTrainError as error:
        raise NicError(str(error)) from None
    with _folder.drafting(target) as draft:
        made = families.write(models, draft, random_weights, sample_pictures(samples))
    return " ".join(exported.manifest.model_id for exported in made)


def findings(folder: str | os.PathLike[str]) -> list[str]:
    """What the export's checks found, a line for each, as the command prints them."""
    members = family.members(Path(folder))
    if not members:
        return list(Bundle(folder).manifest.findings)
    return [f"{member.name}: {line}" for member in members for line in findings(member)]
