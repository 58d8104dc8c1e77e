"""Training steps with no folder of pictures, and a twin of CUDA graphs that runs on a CPU."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from nictrain._recipes import plan as _plan
from nictrain._run.cluster import Cluster
from nictrain._run.trainer import Trainer
from nictrain._run.watch import tensors_in

CPU = Cluster(torch.device("cpu"))


def trainer_of(recipe, cluster=CPU, stage=0, size="tiny", model=None, **changes):
    plan, _ = _plan.make(recipe, Path(), changes, size)
    torch.manual_seed(0)
    model = model or _plan.build(plan.phases[stage], None)
    return Trainer(model, plan, plan.phases[stage], cluster)


def take_steps(trainer, numbers, device="cpu", side=64, lr=1e-4):
    """The losses. Each step has its own pictures, seed and learning rate."""
    losses = []
    for step in numbers:
        torch.manual_seed(step)
        image = torch.nn.functional.interpolate(torch.rand(2, 3, 8, 8), side, mode="bilinear")
        losses.append(trainer.step(image.to(device), lr * (1 + step % 3), step))
    return torch.stack(losses)


class WithNoGraphs(Cluster):
    def recorder(self):
        return None


@dataclass(frozen=True)
class WithTwinGraphs(Cluster):
    def recorder(self):
        return TwinRecorder()


class TwinRecorder:
    """As in a CUDA graph, a replay runs no Python: operators, numbers and addresses are frozen."""

    generator = torch.default_generator

    def rehearse(self, part, may_wait):
        part()

    def capture(self, part):
        random = self.generator.get_state()
        with _Tape() as tape:
            part()
        for tensor, before in reversed(tape.overwritten):  # A capture runs nothing.
            tensor.copy_(before)
        self.generator.set_state(random)
        return tape.replay


class _Tape(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self._calls, self.overwritten = [], []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func.is_view or func.namespace != "aten" or torch.Tag.inplace_view in func.tags:
            return func(*args, **kwargs)
        given = dict(zip((a.name for a in func._schema.arguments), args, strict=False)) | kwargs
        written = [given.get(a.name) for a in func._schema.arguments if a.is_write]
        self.overwritten += [(_at(tensor), tensor.clone()) for tensor in tensors_in(written)]
        call = func, _at(args), {name: _at(value) for name, value in kwargs.items()}
        result = func(*args, **kwargs)
        self._calls.append((*call, [] if written else _at(list(tensors_in([result])))))
        return result

    def replay(self):
        for func, args, kwargs, places in self._calls:
            results = tensors_in([func(*args, **kwargs)])
            for place, result in zip(places, results, strict=False):
                place.copy_(result)


def _at(value):
    """The same memory, whatever later becomes of the tensor that names it."""
    if isinstance(value, list | tuple):
        return [_at(item) for item in value]
    return value.data if isinstance(value, torch.Tensor) else value
