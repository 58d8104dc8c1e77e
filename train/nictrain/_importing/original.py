"""The user's own code, called as its authors call it. It is what an import is checked against."""

import importlib
import inspect
import math
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from . import pictures
from .copying import duplicate
from .entropy_models import entropy_models, refusing_overflow, update_tables, writing_through
from .graph import RefusalError, SizeError
from .ties import Ties

_MACHINERY = (
    *(str(Path(library.__file__ or "").parent) for library in (torch, importlib)),
    str(Path(__file__).parents[1]),
)
TRIAL_SIDE = 256
_BANDS = ("in_channels", "src_channels", "bands", "num_bands")  # Where a model may say how many.


class Levels(NamedTuple):
    """The argument that chooses a variable-rate model's level, and its values in rising rate."""

    argument: str
    values: Sequence[Any]


class Result(NamedTuple):
    picture: Tensor
    size: float | None  # In bytes: real ones, or the likelihoods' estimate.
    ties: Ties


def failure(error: BaseException) -> str:
    """An error in the user's code, with its line, in place of a traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not f.filename.startswith((*_MACHINERY, "<frozen"))]
    place = f" at {Path(theirs[-1].filename).name}:{theirs[-1].lineno}" if theirs else ""
    return f"{type(error).__name__}{place}: {' '.join(str(error).split())[:300]}"


class _OnTheCpu(TorchFunctionMode):
    """Research code often names a GPU outright."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        def placed(value: Any) -> Any:
            is_gpu = isinstance(value, str | torch.device) and str(value).startswith("cuda")
            return "cpu" if is_gpu else value

        if func is Tensor.cuda:
            return args[0]
        return func(*map(placed, args), **{k: placed(v) for k, v in (kwargs or {}).items()})


@contextmanager
def on_the_cpu() -> Iterator[None]:
    with mock.patch.object(torch.cuda, "synchronize", lambda *_, **__: None), _OnTheCpu():
        yield


@contextmanager
def running(what: str) -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"), torch.random.fork_rng([]), on_the_cpu():
        try:
            yield
        except RefusalError:
            raise
        except Exception as error:  # Whatever the user's code raises.
            raise SizeError(f"{what} fails with {failure(error)}") from error


def picture_in(result: Any, like: Tensor) -> Tensor:
    if isinstance(result, Mapping):
        result = [result["x_hat"]] if "x_hat" in result else list(result.values())
    items = result if isinstance(result, tuple | list) else [result]
    found = [x for x in items if isinstance(x, Tensor) and x.dim() == 4]
    for x in found:
        if x.shape == like.shape:
            return x
    gives = f"one of shape {list(found[0].shape)}" if found else "none, as 'x_hat' or otherwise"
    raise SizeError(f"for a picture of shape {list(like.shape)}, the model gives {gives}")


def _within(value: Any, kind: Any) -> Iterator[Any]:
    if isinstance(value, kind):
        yield value
    elif isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _within(item, kind)


def _holds_tensors(value: Any) -> bool:
    return isinstance(value, dict) and next(_within(value, Tensor), None) is not None


def bits_in(result: Any) -> Tensor | None:
    """(B,), from the likelihoods that a `forward` gave."""
    found = result.get("likelihoods") if isinstance(result, Mapping) else None
    bits = [-torch.log2(mass.float()).flatten(1).sum(1) for mass in _within(found, Tensor)]
    return torch.stack(bits).sum(0) if bits else None


def level_arguments(
    method: Callable[..., Any], levels: Levels | None, level: int
) -> dict[str, Any]:
    parameters = inspect.signature(method).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    if levels is None or not (levels.argument in parameters or takes_any):
        return {}
    # A model with gain units also takes how far it is to the next level.
    between = {"l": 0} if "l" in parameters and levels.argument != "l" else {}
    return {levels.argument: levels.values[level], **between}


def owner(net: nn.Module, method: str) -> type | None:
    return next((kind for kind in type(net).__mro__ if method in vars(kind)), None)


class Original:
    def __init__(self, net: nn.Module, levels: Levels | None) -> None:
        if not entropy_models(net):
            raise RefusalError(
                f"{type(net).__name__} has none of CompressAI's entropy models in it; mark the "
                "method that gives its likelihoods with @nictrain.likelihood, "
                "as docs/export.md shows"
            )
        self.levels = levels
        self._unused = duplicate(net).cpu().float().eval().requires_grad_(False)
        with suppress(RefusalError), running("update"):
            update_tables(self._unused)
        self._net: Any = self.fresh()
        self.displaced = False
        # Why its own compress and decompress are not what it is held to, if they are not.
        self.no_coder = "it has no compress and decompress"
        self.channels = self._channels()
        if owner(net, "compress") and owner(net, "decompress"):
            self.no_coder = self._fault_of_coder()

    def __deepcopy__(self, memo: object) -> "Original":
        return self

    @property
    def name(self) -> str:
        return "forward" if self.no_coder else "decompress"

    def fresh(self) -> Any:
        """A copy that has kept nothing from the other traces."""
        return duplicate(self._unused)

    @torch.no_grad()
    def displace_kept(self) -> None:
        """Empty the dicts of tensors, and run at a shape that is never traced.

        A model may keep masks from its caller's pictures, and a trace at such a size would not see
        them made. The copy that the result is checked against is left alone.
        """
        self.displaced = True
        net, built_in = self.fresh(), vars(nn.Module())
        for name, held in (item for module in net.modules() for item in vars(module).items()):
            if name not in built_in and _holds_tensors(held):
                held.clear()
        image = pictures.picture(self.channels, TRIAL_SIDE, 3 * TRIAL_SIDE, 0)
        with suppress(RefusalError):
            (self.forward if self.no_coder else self.compress)(net, image, 0)
            self._unused = net

    @torch.no_grad()
    def run(self, image: Tensor, level: int) -> Result:
        with Ties() as ties:
            result = (self.forward if self.no_coder else self.compress)(self._net, image, level)
        if self.no_coder:
            bits = bits_in(result)
            return Result(
                picture_in(result, image), None if bits is None else bits.item() / 8, ties
            )
        size = sum(map(len, _within(result, bytes)))
        return Result(
            picture_in(self.decompress(self._net, result, level), image), size or None, ties
        )

    @torch.no_grad()
    def decoder_of(self, image: Tensor, level: int) -> Callable[[], object]:
        """Its `decompress` of that picture, to be timed. We slow it only if it names a GPU."""
        coded = self.compress(self._net, image, level)
        plain = partial(self._decompress, self._net, coded, level)
        with suppress(AssertionError, RuntimeError):
            plain()
            return plain
        return partial(self.decompress, self._net, coded, level)

    def forward(self, net: Any, image: Tensor, level: int, **switches: bool) -> Any:
        with running(f"at {image.shape[3]}x{image.shape[2]}, the model's forward"):
            return net(image, **level_arguments(net.forward, self.levels, level), **switches)

    def compress(self, net: Any, image: Tensor, level: int) -> Any:
        with (
            running(f"at {image.shape[3]}x{image.shape[2]}, the model's compress"),
            writing_through(refusing_overflow),
        ):
            return net.compress(image, **level_arguments(net.compress, self.levels, level))

    def decompress(self, net: Any, coded: Any, level: int) -> Any:
        with running("the model's decompress"):
            return self._decompress(net, coded, level)

    def _decompress(self, net: Any, coded: Any, level: int) -> Any:
        """It is given what `compress` gave, by name or else in order, and its defaults."""
        parameters = inspect.signature(net.decompress).parameters
        chosen = level_arguments(net.decompress, self.levels, level)
        for name, p in inspect.signature(net.compress).parameters.items():
            lacks = name in parameters and parameters[name].default is p.empty
            if lacks and p.default is not p.empty:
                chosen.setdefault(name, p.default)
        required = [
            name
            for name, p in parameters.items()
            if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD and name not in chosen
        ]
        if not isinstance(coded, Mapping):
            return net.decompress(*(coded if len(required) > 1 else [coded]), **chosen)
        if required and all(name in coded for name in required):
            return net.decompress(**{k: coded[k] for k in parameters if k in coded} | chosen)
        if len(required) == 1:
            return net.decompress(coded, **chosen)
        return net.decompress(coded["strings"], coded["shape"], **chosen)

    def _channels(self) -> int:
        first = next((m.in_channels for m in self._net.modules() if isinstance(m, nn.Conv2d)), 3)
        said = [getattr(self._net, name, None) for name in _BANDS]
        errors = {}
        for channels in dict.fromkeys([3, 1, *(n for n in said if type(n) is int), first]):
            self.no_coder = "it has no compress and decompress"
            image = pictures.picture(channels, TRIAL_SIDE, TRIAL_SIDE, 0)
            try:
                if owner(self._net, "forward") is nn.Module:
                    self.no_coder = ""
                self.run(image, 0)
            except RefusalError as error:
                errors[channels] = error
            else:
                return channels
        cause = errors[1 if first == 1 else 3]
        hint = "; if that argument sets the rate, give its values with --levels"
        raise RefusalError(str(cause) + hint * ("required positional" in str(cause))) from cause

    @torch.no_grad()
    def _fault_of_coder(self) -> str:
        image = pictures.picture(self.channels, TRIAL_SIDE, TRIAL_SIDE, 0)
        kinds = type(self._net).__mro__
        coder = owner(self._net, "decompress")
        assert coder
        if kinds.index(owner(self._net, "forward") or coder) < kinds.index(coder):
            own = picture_in(self.forward(self._net, image, 0), image)
            try:
                with running("forward"):
                    forward = coder.forward.__get__(self._net)  # type: ignore[attr-defined]
                    result = forward(image, **level_arguments(forward, self.levels, 0))
                gap = (picture_in(result, image) - own).abs().max().item()
            except RefusalError:
                gap = math.inf
            if not gap < 1e-4:
                return f"its forward no longer matches the compress of {coder.__name__}"
        try:
            # One that codes between two levels may not take the last.
            for level in {0, len(self.levels.values) - 1 if self.levels else 0}:
                coded = self.compress(self._net, image, level)
                picture_in(self.decompress(self._net, coded, level), image)
        except RefusalError as error:
            return str(error)
        return ""
