"""From the command's flags to a new or resumed run."""

import argparse
import ctypes
import gc
import json
import platform
import tomllib
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch

from .. import _settings
from .._chain.protocol import Model
from .._errors import NicTrainError
from .._recipes import plan as _plan
from .._recipes.plan import Plan
from .._weights import catalogue, checkpoint, own
from . import run_folder
from .cluster import joined
from .loop import Run
from .trainer import under

_FLAGS = ("minutes", "steps", "lmbda", "lr", "batch", "crop", "seed", "distortion", "precision")
_MAY_CHANGE_ON_RESUME = {
    "minutes",
    "steps",
    "shares",
    "lr",
    "batch",
    "precision",
    "refresh_every",
    "validate_every",
    "save_seconds",
}
_MAX_CONFIG_BYTES = 1 << 20


def launch(args: argparse.Namespace) -> int:
    """Returns the number of the signal that stopped the run, or 0 if it is finished."""
    changes, folder = _changes(args), args.output
    _tune_process(args.threads)
    with joined(args.device) as cluster:
        workers = 4 * (cluster.device.type != "cpu") if args.workers is None else args.workers
        resuming = args.resume and run_folder.holds_run(folder)
        if resuming:
            plan, position, state = run_folder.load(folder)
            plan = _continued(plan, args, changes)
        else:
            if not args.data:
                raise NicTrainError(f"{folder} holds no run to resume; a new one needs --data")
            if not args.force:
                run_folder.refuse_occupied(folder)
            plan, origin = _new(args, changes)
        weights = under("model", state) if resuming else origin and origin.state_dict()
        run = Run(plan, folder, cluster, workers, weights or None, args.compile)
        cluster.highest(0)  # Every process has looked at the folder before the first writes to it.
        with run_folder.locked(folder) if cluster.leads else nullcontext():
            if resuming:
                return run.resume(position, state)
            if cluster.leads:
                run_folder.clear(folder)
            return run.start(origin)


def _new(args: argparse.Namespace, changes: dict[str, Any]) -> tuple[Plan, Model | None]:
    init = Path(args.init) if args.init and args.init != "shipped" else None
    if args.model:
        return _plan.make_own(args.recipe, args.data, changes, args.model, args.levels or "", init)
    name = _plan.recipe_for(args.recipe, args.size, args.teacher or init)
    if args.init == "shipped":
        for_psnr = changes.get("distortion") == "mse" and checkpoint.shipped(name, "psnr")
        if not (init := for_psnr or checkpoint.shipped(name)):
            raise NicTrainError(f"no weights ship for {name}; give --init a checkpoint")
    return _plan.make(name, args.data, changes, args.size, init, args.teacher)


def _tune_process(threads: int | None) -> None:
    if threads:
        torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    gc.freeze()  # Or each full collection walks all of PyTorch's objects.
    if platform.libc_ver()[0] == "glibc":
        # Keep freed tensors in the heap. By default each step maps and faults them in again.
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 1 << 30)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    changes = _read_config(args.config) if args.config else {}
    for name, value in _settings.parse(args.set).items():
        if name.startswith("model.") and isinstance(changes.setdefault("model", {}), dict):
            changes["model"][name.removeprefix("model.")] = value
        else:
            changes[name] = value
    if "lambda" in changes:
        changes["lmbda"] = changes.pop("lambda")
    changes |= {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    if args.steps is not None or ("steps" in changes and "minutes" not in changes):
        changes["minutes"] = None
    if args.regularizer is not None:
        changes["regularizer"] = True
        if args.regularizer is not True:
            changes["alpha"] = args.regularizer
    return changes


def _read_config(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_CONFIG_BYTES + 1)
        if len(content) > _MAX_CONFIG_BYTES:
            raise ValueError("it is over the limit of 1 MiB")
        marked = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(content.decode("utf-16" if marked else "utf-8-sig"))
    except OSError as error:
        raise NicTrainError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise NicTrainError(f"{path} is not TOML in UTF-8: {error}") from None


def _continued(plan: Plan, args: argparse.Namespace, changes: dict[str, Any]) -> Plan:
    """The stored plan, with the few changes that a run can take on its way."""
    if plan.name not in (args.recipe, *catalogue.candidates(args.recipe, args.size)):
        raise NicTrainError(f"{args.output} holds a run of {plan.name}, not {args.recipe}")
    if not (plan.data or args.data):
        raise NicTrainError(f"{args.output} holds only a run's weights; give its --data again")
    changes = dict(changes)
    of_model, final = changes.pop("model", {}), plan.phases[-1].settings
    asked = catalogue.settings_for(plan.name, args.size, {}) if args.size else final
    if plan.phases[-1].model == own.NAME:  # Its code is run only if the user names it.
        if args.model != final.source:
            raise NicTrainError(f"{args.output} holds a run of {final.source!r}, not {args.model}")
        if of_model and of_model != json.loads(final.arguments):
            raise NicTrainError("--resume cannot change the model's arguments")
    # A teacher decides some of the widths, so only a run without one can be compared.
    elif not (args.teacher or args.init) and _settings.changed(asked, of_model) != final:
        raise NicTrainError("--resume cannot change the model's size or settings")
    settings = _settings.changed(plan.settings, changes)
    before = asdict(plan.settings)
    for name, value in asdict(settings).items():
        if value != before[name] and name not in _MAY_CHANGE_ON_RESUME:
            raise NicTrainError(
                f"--resume cannot change {name}, which is {before[name]!r} in this run"
            )
    return replace(
        plan, settings=settings, data=str(args.data.resolve()) if args.data else plan.data
    )
