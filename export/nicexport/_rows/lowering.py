"""From a piece to a row program, by watching the operators that PyTorch runs for it."""

from collections.abc import Collection, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_hook, register_module_forward_pre_hook
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from nicrun._format.manifest import Graph

from .._capture.pieces import Piece
from . import each_value, layers, moves, program, whole, winograd
from .blanks import blank, pattern
from .program import Node, Op
from .rules import BY_SIZE, rules
from .values import ChannelsLast, UnsupportedError, as_map, need


class _Watching(TorchDispatchMode):
    def __init__(self, narrow: bool) -> None:
        super().__init__()
        self._narrow, self._rules = narrow, rules(narrow)
        self._inside: nn.Module | None = None  # A layer that has one rule for all its operators.
        self.known: dict[Tensor, Any] = {}  # What depends on an input. All else is a constant.
        self.inputs: dict[Node, torch.Size] = {}

    def entering(self, layer: nn.Module, args: tuple[Any, ...]) -> None:
        if type(layer) in layers.WHOLE_LAYERS and all(x in self.known for x in args):
            self._inside = layer

    def leaving(self, layer: nn.Module, args: tuple[Any, ...], result: Any) -> None:
        if layer is self._inside:
            rule = layers.WHOLE_LAYERS[type(layer)]
            self.known[result] = rule(self._narrow, layer, *(self.known[x] for x in args))
            self._inside = None

    def _find_patterns(self, operands: Sequence[Any], result: Tensor) -> None:
        if not any(isinstance(self.known.get(x), Node) for x in operands):
            return
        for x in operands:
            whole = isinstance(x, Tensor) and x.shape[-2:] == result.shape[2:] != ()
            if whole and x not in self.known and (node := pattern(x, self.inputs)):
                self.known[x] = node

    def _made(self, name: str, operands: Any, lowered: Any, result: Any) -> Any:
        (args, settings), shape = lowered, tree_leaves(result)[0].shape
        if name in BY_SIZE:
            return BY_SIZE[name](operands[0].shape[2:], *args, **settings)
        if name == "stack":
            return moves.stack(shape, *args, **settings)
        return each_value.rule(name, args, shape, self._rules) or self._rules[name](
            *args, **settings
        )

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        def lowered(value: Any) -> Any:
            return self.known.get(value, value) if isinstance(value, Tensor) else value

        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        result = func(*args, **kwargs)
        if self._inside:
            return result
        if name in ("zeros", "expand") and (zeros := blank(result.shape, self.inputs)):
            spread = name == "expand"
            self.known[result] = self._rules["add"](zeros, lowered(args[0])) if spread else zeros
            return result
        if all(lowered(value) is value for value in tree_leaves((args, kwargs))):
            return result
        if name.rstrip("_") in ("add", "sub", "mul"):
            self._find_patterns(args[:2], result)
        if name.endswith("_"):  # In place, which would also change any view of the same memory.
            memory = result.untyped_storage().data_ptr()
            sharing = [t is result for t in self.known if t.untyped_storage().data_ptr() == memory]
            need(sharing == [True], f"it uses {name} on a tensor that has other views")
        try:
            made = self._made(name.rstrip("_"), args, tree_map(lowered, (args, kwargs)), result)
        except KeyError:
            raise UnsupportedError(f"it uses {name}, which has no rule") from None
        except (UnsupportedError, TypeError, ValueError, IndexError) as error:
            how = str(error) if isinstance(error, UnsupportedError) else ""
            raise UnsupportedError(f"it uses {name} {how or 'in a way that has no rule'}") from None
        self.known.update(zip(tree_leaves(result), tree_leaves(made), strict=True))
        return result


def lower(piece: Piece, graph: Graph, narrow: bool, even: Collection[str] = ()) -> list[bytes]:
    """Programs that take and give what the ONNX graph does, from quickest to most exact.

    With `narrow`, products are of int16. `even` names the tensors whose sides are always even.
    """
    state, watching = dict(piece.before), _Watching(narrow)
    for key, name in piece.inputs.items():
        example = state[key] = state[key].clone()
        if name in graph.inputs:
            is_image = example.dtype == torch.uint8
            shape = (example.permute(0, 3, 1, 2) if is_image else example).shape
            numbers = graph.inputs.index(name), 2 if is_image else example.dtype == torch.int32
            node = Node(Op.INPUT, shape[1], (), numbers, is_point=shape[2:] == (1, 1))
            watching.known[example] = ChannelsLast(node) if is_image else node
            watching.inputs[node] = shape
    with (
        register_module_forward_pre_hook(watching.entering),
        register_module_forward_hook(watching.leaving),
        watching,
    ):
        piece.step(state)
    keys, outputs = {name: key for key, name in piece.outputs.items()}, []
    for place, name in enumerate(graph.outputs):
        x = watching.known.get(state[keys[name]])
        need(isinstance(x, Node), f"its output {name} is no map that follows from its inputs")
        x = as_map(x)
        outputs.append(x if x.op == Op.PIXELS else program.derived(Op.OUTPUT, x, numbers=(place,)))
    outputs = whole.rewritten(outputs)
    evens = [place for place, name in enumerate(graph.inputs) if name in even]
    forms = winograd.rewritten(outputs, evens), outputs
    return list(dict.fromkeys(program.serialise(program.fuse(form)) for form in forms))
