"""From the command's flags to a model with its weights."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path

import torch

from nicrun import NicError
from nictrain import Model
from nictrain._for_export import (
    _settings,
    catalogue,
    checkpoint,
    compressai,
    own,
    released,
    unloaded,
)


def models_from(args: argparse.Namespace) -> list[Model]:
    """One for each checkpoint."""
    each = ({**vars(args), "checkpoint": path} for path in args.checkpoint or [None])
    return [_model_from(argparse.Namespace(**flags)) for flags in each]


def _model_from(args: argparse.Namespace) -> Model:
    torch.manual_seed(0)  # So that random weights are the same each time.
    if args.tune and not (args.model or "").startswith("asymllic"):
        raise NicError("--tune chooses among the shipped weights of --model asymllic")
    if args.model and args.model not in catalogue.MODELS:
        return _own(args)
    if args.model in released.CLASSES and args.checkpoint and _is_own(args.checkpoint):
        return _own(args)
    if args.levels:
        raise NicError("--levels is for a model of your own")
    if args.set and not args.random_weights:
        raise NicError("for a built-in model, --set goes with --random-weights")
    names = catalogue.candidates(args.model, args.size) if args.model else []
    if args.checkpoint:
        model = checkpoint.load(args.checkpoint, *names)
        sizes = catalogue.MODELS[model.name].sizes
        if args.size and model.settings != sizes.get(args.size):
            raise NicError(f"{args.checkpoint} is not of size {args.size}; leave out --size")
        return model
    changes = _settings.parse(args.set)
    name = _having(names, changes)
    if args.random_weights:
        return catalogue.build(name, catalogue.settings_for(name, args.size, changes))
    if args.zoo_quality is not None:
        if name not in released.CLASSES:
            raise NicError(f"--zoo-quality is for CompressAI's models, and {name} is not one")
        tensors = checkpoint.tensors_in(compressai.download(name, args.zoo_quality))
        return checkpoint.restore(tensors, {}, "the download", name)
    if checkpoint.shipped(name) and args.size in (None, next(iter(catalogue.MODELS[name].sizes))):
        if path := checkpoint.shipped(name, args.tune):
            return checkpoint.load(path)
        raise NicError(f"{name} has one set of weights, so it takes no --tune")
    zoo = ", --zoo-quality N" * (name in released.CLASSES)
    raise NicError(f"no weights ship for {name}; give --checkpoint FILE{zoo} or --random-weights")


def _having(names: list[str], changes: Mapping[str, object]) -> str:
    """The first of these models that has every one of these settings."""
    given = {name.replace("-", "_") for name in changes}
    fitting = (n for n in names if given <= vars(catalogue.settings_for(n, None, {})).keys())
    return next(fitting, names[0])


def _is_own(path: Path) -> bool:
    return checkpoint.read(path)[1].get("model") == own.NAME


def _own(args: argparse.Namespace) -> Model:
    if args.size or args.zoo_quality is not None:
        raise NicError("--size and --zoo-quality are for the built-in models")
    arguments = json.dumps(_settings.parse(args.set), default=str)
    settings = own.Settings(args.model, arguments, args.levels or "")
    if args.checkpoint or args.random_weights:
        return own.load(settings, args.checkpoint)
    with unloaded.Watch() as watch:
        model = own.load(settings, None)
    if random := sorted(name.removeprefix("net.") for name in watch.names_in(model)):
        raise NicError(
            f"{len(random)} of the weights of {args.model}, such as {random[0]}, were never "
            "loaded; give --checkpoint FILE or --random-weights"
        )
    return model
