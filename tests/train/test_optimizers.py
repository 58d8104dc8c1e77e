import math

import pytest
import torch

from nictrain._run.loss_scale import LossScale
from nictrain._run.optimizer import Adam
from nictrain._run.soap import Soap

SHAPES = (4, 4), (5,), (12, 3, 2, 2), (4, 4, 1, 1), (6, 1, 3, 3), (12, 3, 2, 2), ()


class PlainSoap(torch.optim.Optimizer):
    """One tensor at a time, for the first twenty steps."""

    def __init__(self, parameters, lr):
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self):
        for p in self.param_groups[0]["params"]:
            if p.grad is not None:
                self.update(p, self.state[p], self.param_groups[0]["lr"])

    def update(self, p, s, lr):
        rotated = p.dim() in (2, 4) and min(p.shape[:2]) > 2
        g = p.grad.movedim(1, -1).flatten(1) if rotated else p.grad.reshape(1, -1)
        if not s:
            s.update(t=0, m=0 * g, v=0 * g, c=[0, 0], q=[torch.eye(n).to(g) for n in g.shape])
        s["t"] += 1
        for side, h in enumerate((g, g.T) if rotated else ()):
            c = s["c"][side] = 0.97 * s["c"][side] + 0.03 * h @ h.T
            if s["t"] in (2, 5, 10, 20):
                old = s["q"][side]
                pushed = c / c.trace() @ old + 1e-8 * old
                order = (old * pushed).sum(0).argsort(descending=True)
                s["q"][side] = torch.linalg.qr(pushed[:, order]).Q
                turn = s["q"][side].T @ old
                for name, matrix in ("m", turn), ("v", turn**2):
                    s[name] = s[name] @ matrix.T if side else matrix @ s[name]
        g = s["q"][0].T @ g @ s["q"][1]
        s["m"], s["v"] = 0.9 * s["m"] + 0.1 * g, 0.99 * s["v"] + 0.01 * g * g
        u = s["q"][0] @ (s["m"] / (s["v"].sqrt() + 1e-12)) @ s["q"][1].T
        u = u.view(p.movedim(1, -1).shape).movedim(-1, 1) if rotated else u.view_as(p)
        p -= lr * math.sqrt(1 - 0.99 ** s["t"]) / (1 - 0.9 ** s["t"]) * u


@pytest.mark.parametrize(
    ("ours", "plain"), [(lambda weights: Soap(weights, 30), PlainSoap), (Adam, torch.optim.Adam)]
)
def test_an_optimiser_moves_each_tensor_as_the_plain_one_does(ours, plain):
    torch.manual_seed(0)
    start = [torch.randn(shape, dtype=torch.float64) for shape in SHAPES]
    start[2] = start[2].contiguous(memory_format=torch.channels_last)
    mine, theirs = ([x.clone().requires_grad_() for x in start] for _ in range(2))
    optimizer, reference = ours(mine), plain(theirs, lr=0.125)
    for step in range(1, 21):
        for index, (a, b) in enumerate(zip(mine, theirs, strict=True)):
            unused = index == 1 and step % 3 == 0
            a.grad = b.grad = None if unused else torch.randn_like(a)
        optimizer.take(torch.tensor(True))
        optimizer.observe()
        optimizer.refresh(step)
        optimizer.advance(torch.tensor(0.125))
        reference.step()
    for a, b, x in zip(mine, theirs, start, strict=True):
        assert (a - b).norm() < 1e-5 * (b - x).norm()


def test_every_basis_is_refreshed_once_in_so_many_steps(monkeypatch):
    soap, refreshed = Soap([torch.zeros(shape) for shape in SHAPES], 50), []
    monkeypatch.setattr("nictrain._run.soap._refresh", refreshed.append)
    for step in range(100, 150):
        soap.refresh(step)
    assert sorted(batch.gradient.shape for batch in refreshed) == [(2, 4, 4), (2, 12, 12)]


def test_the_loss_scale_halves_at_an_overflow_and_doubles_after_many_good_steps():
    scale, seen = LossScale(torch.device("cpu")), []
    for finite in [1] * 5 + [0] + [1] * 2001:
        scale.update(torch.tensor(float(finite)))
        seen.append(scale.scale.item())
    assert seen == [2**16] * 5 + [2**15] * 2000 + [2**16] * 2
