"""A user's own model, from the name of its class: module:Class, file.py:Class, or CompressAI's.

Importing a module runs it. So the name always comes from the user, and never from a checkpoint.
"""

import inspect
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from itertools import dropwhile
from pathlib import Path
from types import ModuleType
from typing import Any

from torch import Tensor, nn

from .. import _settings
from .._chain.protocol import Model
from .._errors import NicTrainError
from .._importing.model import Imported
from .._importing.original import Levels, failure, on_the_cpu
from .._models import compressai
from . import checkpoint

NAME = "own"  # What a checkpoint of one says that it is.
_DEEPEST = 4  # Folders between a file and the root of its repository.
_USUAL_WIDTHS = {"N": 128, "M": 192}  # For those of CompressAI's models that have no default.


@dataclass(frozen=True)
class Settings:
    source: str
    arguments: str = "{}"  # The constructor's, as JSON.
    levels: str = ""  # NAME=VALUES, if the model is not to be searched for them.
    light: bool = False  # It has a light synthesis beside its own.


class _Options(dict):
    """For a constructor that takes one object of settings, by attribute or by key."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"it has no setting {name}; give it with --set")
        return self[name]


def parse_levels(text: str) -> Levels | None:
    """s=0..7, or q=0.5,1,2."""
    if not text:
        return None
    ((name, values),) = _settings.parse([text]).items()
    if isinstance(values, str) and (span := re.fullmatch(r"\s*(\d+)\.\.(\d+)\s*", values)):
        first, last = map(int, span.groups())
        return Levels(name, range(first, last + 1) if first <= last else range(first, last - 1, -1))
    values = values if isinstance(values, list) else [values]
    if not all(type(value) in (int, float) for value in values):
        raise NicTrainError(f"expected levels such as s=0..7 or q=0.5,1,2, not {text!r}")
    return Levels(name, values)


@contextmanager
def _blamed(what: str) -> Iterator[None]:
    try:
        with on_the_cpu():
            yield
    except NicTrainError:
        raise
    except (Exception, SystemExit) as error:  # Whatever the user's code raises.
        raise NicTrainError(f"{what}: {failure(error)}") from error


def _from_file(path: Path) -> ModuleType:
    spec = spec_from_file_location(f"_nic_own_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _under(module: str, *roots: Path) -> ModuleType:
    # First, as when a script is run there: a repository's own fork of CompressAI must win.
    sys.path[:0] = [
        str(folder) for folder in (*roots, Path.cwd()) if str(folder) not in sys.path[:2]
    ]
    return import_module(module)


def _in_its_package(path: Path) -> ModuleType:
    """A package need have no __init__.py, so its root is the first folder where imports work."""
    roots = list(dropwhile(lambda folder: (folder / "__init__.py").is_file(), path.parents))
    for index, root in enumerate(roots):
        name = ".".join(path.relative_to(root).with_suffix("").parts)
        try:
            found = _under(name, root)
        except ImportError as error:
            missing = (error.name or "?").partition(".")[0]
            is_higher = any((above / missing).is_dir() for above in roots[index + 1 :][:_DEEPEST])
            if index < _DEEPEST and ("relative import" in str(error) or is_higher):
                continue
            raise
        # Another module may have its name.
        return found if Path(found.__file__ or "").resolve() == path else _from_file(path)
    raise ImportError("its relative imports lead outside every folder")


def _factory(source: str) -> Callable[..., Any]:
    if ":" not in source:
        known = {}
        with suppress(NicTrainError):
            known = compressai.image_models()
        if source not in known:
            raise NicTrainError(
                f"there is no model {source!r}; nicexport --list shows them"
                + ", and CompressAI's need the [compressai] extra" * (not known)
            )
        return known[source]
    module, _, attribute = source.rpartition(":")
    if module.endswith(".py") and not Path(module).is_file():
        raise NicTrainError(f"cannot import {source}: there is no such file")
    with _blamed(f"cannot import {source}"):
        found = (
            _in_its_package(Path(module).resolve()) if module.endswith(".py") else _under(module)
        )
        factory = getattr(found, attribute)
    if not callable(factory):
        raise NicTrainError(f"{source} is not a function or a class")
    return factory


def _nested(arguments: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for name, value in arguments.items():
        *outer, last = name.split(".")
        holder = nested
        for part in outer:
            holder = holder.setdefault(part, _Options())
        holder[last] = value
    return nested


def _construct(settings: Settings) -> nn.Module:
    factory = _factory(settings.source)
    with _blamed(f"{settings.source} cannot be made; --set NAME=VALUE gives it arguments"):
        arguments = _nested(json.loads(settings.arguments))
        if ":" not in settings.source:
            parameters = inspect.signature(factory).parameters
            required = [name for name, p in parameters.items() if p.default is p.empty]
            arguments = {n: _USUAL_WIDTHS[n] for n in required if n in _USUAL_WIDTHS} | arguments
        return factory(**arguments)


def as_model(made: object, name: str = "", levels: Levels | None = None) -> Model:
    if isinstance(made, Model):
        if levels:
            raise NicTrainError("a nictrain.Model takes no levels: its `rate` says its range")
        return made
    if not isinstance(made, nn.Module):
        raise NicTrainError(f"expected a torch.nn.Module, not {type(made).__name__}")
    return Imported(made, name, levels)


def _dressed(made: nn.Module, settings: Settings) -> Model:
    name = "" if ":" in settings.source else settings.source
    model = as_model(made, name, parse_levels(settings.levels))
    model._stored_as = NAME, settings
    if settings.light:
        if not isinstance(model, Imported):
            raise NicTrainError("a nictrain.Model names its own decoders; add the light one there")
        model.add_light_synthesis()
    return model


def build(
    settings: Settings,
    tensors: Mapping[str, Tensor] | None = None,
    source: str = "",
    ours: bool = True,
) -> Model:
    """With those weights, if any are given. A light synthesis may be missing from them."""
    if tensors is None:
        return _dressed(_construct(settings), settings)
    wrapped = ours and all(key.startswith(("net.", "light.")) for key in tensors)
    own = {k.removeprefix("net."): t for k, t in tensors.items() if not k.startswith("light.")}
    model = _dressed(_filled(settings, own if wrapped else tensors, source), settings)
    if settings.light and any(key.startswith("light.") for key in tensors):
        checkpoint.fill(model, tensors, source)
    return model


def for_training(model: Model) -> Model:
    """A model that could not be deployed is refused now, and not after its training."""
    if isinstance(model, Imported) and model.original is None:
        model.trace()
    if model.bands:
        raise NicTrainError(
            f"it takes {model.bands} bands, and nictrain reads only pictures; "
            "train it with your own script"
        )
    return model


def load(settings: Settings, path: Path | None) -> Model:
    """With the weights of a checkpoint: the authors', or one that nictrain wrote."""
    if path is None:
        return build(settings)
    tensors, facts = checkpoint.read(path)
    if facts.get("model") == NAME:
        stored = _settings.changed(settings, dict(facts.get("settings", {})))
        arguments = stored.arguments if settings.arguments == "{}" else settings.arguments
        levels = settings.levels or stored.levels
        settings = replace(stored, source=settings.source, arguments=arguments, levels=levels)
    return build(settings, tensors, str(path), bool(facts))


def _filled(settings: Settings, tensors: Mapping[str, Tensor], source: str) -> nn.Module:
    """With no arguments given, the class may know how to read its widths from the weights."""
    factory = _factory(settings.source)
    try:
        made = _construct(settings)
        checkpoint.fill(made, tensors, source)
    except NicTrainError:
        if settings.arguments != "{}" or not hasattr(factory, "from_state_dict"):
            raise
        for spelled in (tensors, checkpoint.in_old_spelling(tensors)):
            with suppress(NicTrainError), _blamed(source):
                made = factory.from_state_dict(dict(spelled))
                checkpoint.fill(made, tensors, source)
                return made
        raise
    return made
