import numpy as np
import pytest
import torch

from nicexport._bundle import tables as _tables
from nictrain import Factorized, Gaussian, Logistic, Stage

VALUES = torch.arange(-2048, 2049, dtype=torch.float64)


@pytest.mark.parametrize("density", [Gaussian(), Gaussian(round_up=True), Logistic(0.08)])
def test_each_table_is_complete_and_close_to_its_density(density):
    tables, uses = _tables.build([Stage(density, None, None, None)] * 2, [1, 1])
    assert (len(tables), uses[0]) == (density.count, uses[1])
    for table, scale in zip(tables, np.geomspace(density.lowest, density.highest, 64), strict=True):
        counts = table.frequencies
        assert counts.sum() == 65536 and counts.min() >= 1
        mass = density.mass(VALUES, torch.tensor(np.log(scale))).numpy()
        mass = mass[2048 + table.lowest :][: len(counts) - 1]
        entropy, cost = (-(mass * np.log2(p)).sum() for p in (mass, counts[:-1] / 65536))
        assert cost < 1.005 * entropy + 2e-4
    bins = uses[0][1]
    assert 0.04 < (np.log(density.lowest) - bins.low) / bins.step < 0.96  # Away from both edges.


def test_a_factorized_density_sums_to_one():
    with torch.no_grad():
        mass = Factorized(3).double().mass(VALUES.expand(1, 3, 1, -1))
    assert mass.sum(-1).flatten().tolist() == pytest.approx([1, 1, 1])
