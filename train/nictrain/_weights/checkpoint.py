"""Save our checkpoints, and load ours and other people's. No pickled code is ever run."""

import argparse
import json
import pickle
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from .. import _atomic
from .._chain.protocol import Model
from .._errors import NicTrainError
from . import borrowing, catalogue

VERSION = 1
SHIPPED = Path(__file__).parents[1] / "weights"
IN_RUN = "model.safetensors"

# Buffers that hold constants, or coding tables that we make ourselves.
_DERIVED = re.compile(
    r"\.(_offset|_quantized_cdf|_cdf_length|scale_table|scale_bound|target|bound|pedestal)$"
)
_SPELLINGS = (
    (r"^((module|_orig_mod)\.)+", ""),
    (r"\._orig_mod\.", "."),
    (r"\._matri(?:x|ces\.)(\d)$", r".matrices.\1"),
    (r"\._bias(?:es\.)?(\d)$", r".biases.\1"),
    (r"\._factor(?:s\.)?(\d)$", r".factors.\1"),
)
# The first key that a checkpoint has tells its model.
_TELLTALES = (
    ("atten_mean.0.0.in_conv.weight", "tcm"),
    ("bit_estimator_z.f1.h", "dcvc-rt"),
    ("QuantABCD.0.weight", None),
    ("latent_codec.hyper.h_a.0.weight", None),
    ("lmb_embedding.0.weight", "qarv"),
    ("g_a.3.conv_a.0.conv.0.weight", "cheng2020-attn"),
    ("h_a.8.weight", "cheng2020-anchor"),
    ("context_prediction.weight", "mbt2018"),
    ("h_s.4.weight", "bmshj2018-hyperprior"),
    ("g_a.5.beta", "bmshj2018-factorized"),
)


def shipped(name: str, tune: str | None = None) -> Path | None:
    """The weights in the package for a model, if it has any with that tune."""
    if tune == "perceptual" and shipped(name, "psnr"):
        tune = None  # Of two sets, this one has the model's own name.
    path = SHIPPED / (f"{name}-{tune}.safetensors" if tune else f"{name}.safetensors")
    return path if path.is_file() else None


def describe(model: Model) -> dict[str, Any]:
    name, settings = model._stored_as or (model.name, model.settings)
    return {"format": VERSION, "model": name, "settings": asdict(settings)}


def write(path: Path, tensors: Mapping[str, Tensor], facts: Mapping[str, Any]) -> None:
    plain = {key: tensor.detach().cpu().contiguous().clone() for key, tensor in tensors.items()}
    if broken := _not_finite(plain):
        raise NicTrainError(f"{broken} is not finite, so {path} is left as it was")
    _atomic.write(path, safetensors.torch.save(plain, {"nic": json.dumps(facts)}))


def save(model: Model, path: Path, **facts: Any) -> None:
    write(path, model.state_dict(), describe(model) | facts)


def read(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors of a file or a run folder, and our facts about them if the file is ours."""
    path = path / IN_RUN if path.is_dir() else path
    try:
        with path.open("rb") as file:
            is_safetensors = file.read(9)[8:] == b"{"
            if not is_safetensors:
                file.seek(0)
                with torch.serialization.safe_globals([argparse.Namespace]):
                    return tensors_in(torch.load(file, "cpu", weights_only=True)), {}
        with safetensors.safe_open(path, "pt") as opened:
            tensors = {key: opened.get_tensor(key) for key in opened.keys()}  # noqa: SIM118
            facts = dict(json.loads((opened.metadata() or {}).get("nic", "{}")))
        if note := facts.pop("borrowed", None):
            tensors |= borrowing.borrowed(note)
        newer = facts.get("format", VERSION) > VERSION
    except (FileNotFoundError, PermissionError) as error:
        raise NicTrainError(f"{path}: {error.strerror}") from None
    except NicTrainError as error:
        raise NicTrainError(f"{path}: {error}") from None
    except Exception as error:  # A damaged pickle raises nearly every kind.
        if isinstance(error, pickle.UnpicklingError) and "GLOBAL" in str(error):
            raise NicTrainError(
                f"{path} holds pickled objects, which could run code; save model.state_dict() alone"
            ) from None
        raise NicTrainError(f"{path} is not a checkpoint, or is damaged") from None
    if newer:
        raise NicTrainError(f"{path} has checkpoint format {facts['format']}; upgrade nic-toolkit")
    return tensors if facts else tensors_in(tensors), facts


def tensors_in(loaded: Any) -> dict[str, Tensor]:
    """Find the weights in what torch.load gave, without the prefixes that wrappers add."""
    while isinstance(loaded, Mapping):
        inner = [loaded.get(key) for key in ("state_dict", "model", "model_state_dict")]
        nested = next((value for value in inner if isinstance(value, Mapping)), None)
        if nested is None:
            break
        loaded = nested
    items = loaded.items() if isinstance(loaded, Mapping) else ()
    tensors = {}
    for key, value in items:
        if isinstance(key, str) and isinstance(value, Tensor):
            tensors[_respelled(key)] = value
    if not tensors:
        raise NicTrainError("it holds no weights: bare, under 'state_dict' or under 'model'")
    return tensors


def _respelled(key: str) -> str:
    for pattern, replacement in _SPELLINGS:
        key = re.sub(pattern, replacement, key)
    return key


def in_old_spelling(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """As CompressAI named a bottleneck's parameters up to version 1.2, and most forks still do."""
    old = {"matrices": "_matrix", "biases": "_bias", "factors": "_factor"}
    pattern = re.compile(r"(matrices|biases|factors)\.(\d)$")
    return {pattern.sub(lambda m: old[m[1]] + m[2], key): t for key, t in tensors.items()}


def identify(tensors: Mapping[str, Tensor], facts: Mapping[str, Any]) -> str | None:
    if facts:
        return next((name for name in catalogue.MODELS if name == facts.get("model")), None)
    name = next((name for key, name in _TELLTALES if key in tensors), None)
    if name == "bmshj2018-hyperprior" and "g_a.6.weight" in tensors:
        with_means = len(tensors["h_s.4.weight"]) == 2 * len(tensors["g_a.6.weight"])
        return "mbt2018-mean" if with_means else name
    return name


def load(path: Path, *expected: str) -> Model:
    """The built-in model in a checkpoint, which must be one of `expected` if any are given."""
    return restore(*read(path), str(path), *expected)


def restore(
    tensors: Mapping[str, Tensor], facts: Mapping[str, Any], source: str, *expected: str
) -> Model:
    name = identify(tensors, facts)
    if name is None and isinstance(named := dict(facts.get("settings", {})).get("source"), str):
        raise NicTrainError(
            f"{source} holds the weights of {named!r}; if you trust that code, name it with --model"
        )
    if name is None:
        raise NicTrainError(
            f"{source} is not a checkpoint of any built-in model (its first key is "
            f"{next(iter(tensors), None)!r}); name its class with --model module:Class"
        )
    if expected and name not in expected:
        raise NicTrainError(f"{source} looks like a {name} checkpoint, not {expected[0]}")
    convert = catalogue.MODELS[name].from_authors
    try:
        if facts or convert is None:
            settings = catalogue.settings_for(name, None, dict(facts["settings"]))
        else:
            settings, tensors = convert({_plain(key): t for key, t in tensors.items()})
    except (KeyError, TypeError, ZeroDivisionError) as error:
        raise NicTrainError(f"{source} looks like {name}, but lacks {error}") from None
    model = catalogue.build(name, settings)
    fill(model, tensors, source)
    return model.eval()


def fill(model: nn.Module, tensors: Mapping[str, Tensor], source: str) -> None:
    """Copy in every weight. Anything missing, left over or of another shape is an error."""
    own = model.state_dict()
    names = {_plain(key): key for key in own}
    tensors = {k if k in own else names.get(_plain(k), k): t for k, t in tensors.items()}
    faults = [f"lacks {key}" for key in own if key not in tensors and not _DERIVED.search(key)]
    usable = {}
    for key, tensor in tensors.items():
        if key in own and tensor.shape == own[key].shape:
            usable[key] = tensor
        elif not _DERIVED.search(key):
            wanted = (
                f"the model's is {list(own[key].shape)}" if key in own else "the model has none"
            )
            faults.append(f"has {key} {list(tensor.shape)}, where {wanted}")
    if faults:
        more = f" (and {len(faults) - 1} more)" * (len(faults) > 1)
        raise NicTrainError(f"{source} does not fit the model: it {faults[0]}{more}")
    if broken := _not_finite(usable):
        raise NicTrainError(f"{source} holds NaN or infinite values, in {broken}")
    with torch.no_grad():
        for key, tensor in usable.items():
            own[key].copy_(tensor)


def _plain(key: str) -> str:
    """Alike for the names that one weight has had in different versions of CompressAI."""
    return _respelled(key).replace(".downsample.", ".skip.")


def _not_finite(tensors: Mapping[str, Tensor]) -> str | None:
    return next((key for key, tensor in tensors.items() if not tensor.isfinite().all()), None)
