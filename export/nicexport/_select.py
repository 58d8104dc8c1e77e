"""From the command's flags to a model with its weights."""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

import torch

from nicrun import NicError
from nictrain import Model
from nictrain._for_export import _settings, catalogue, checkpoint, compressai

from ._api import as_model


def model_from(args: argparse.Namespace) -> Model:
    torch.manual_seed(0)  # So that random weights are the same each time.
    if args.model and ":" in args.model:
        return _own(args)
    names = _candidates(args.model, args.size)
    if args.checkpoint:
        model = checkpoint.load(args.checkpoint, *names)
        sizes = catalogue.MODELS[model.name].sizes
        if args.size and model.settings != sizes.get(args.size):
            raise NicError(f"{args.checkpoint} is not of size {args.size}; leave out --size")
        return model
    name = names[0]
    if args.random_weights:
        settings = catalogue.settings_for(name, args.size, _settings.parse(args.set))
        return catalogue.build(name, settings)
    if args.zoo_quality is not None:
        if name not in compressai.CLASSES:
            raise NicError(f"--zoo-quality is for CompressAI's models, and {name} is not one")
        tensors = checkpoint.tensors_in(compressai.download(name, args.zoo_quality))
        return checkpoint.restore(tensors, {}, "the download", name)
    if name == "asymllic-nano" and args.size in (None, "nano"):
        return checkpoint.load(checkpoint.SHIPPED)
    zoo = ", --zoo-quality N" * (name in compressai.CLASSES)
    raise NicError(f"no weights ship for {name}; give --checkpoint FILE{zoo} or --random-weights")


def _candidates(name: str | None, size: str | None) -> list[str]:
    """The models that a name may mean, likeliest first. With no name, a checkpoint says."""
    if name is None:
        return []
    if name not in catalogue.MODELS:
        raise NicError(f"there is no model {name!r}; nicexport --list shows them")
    if name != "asymllic":
        return [name]
    return {None: ["asymllic-nano", name], "nano": ["asymllic-nano"]}.get(size, [name])


def _own(args: argparse.Namespace) -> Model:
    if args.size or args.set or args.zoo_quality is not None:
        raise NicError("--size, --set and --zoo-quality are for the built-in models")
    module, _, attribute = args.model.partition(":")
    sys.path.append(os.fspath(Path.cwd()))
    try:
        factory = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise NicError(f"cannot import {args.model}: {error}") from None
    if not callable(factory):
        raise NicError(f"{args.model} is not a function or a class")
    made = factory()
    model = as_model(made)
    if args.checkpoint:
        checkpoint.fill(made, checkpoint.read(args.checkpoint)[0], str(args.checkpoint))
    return model
