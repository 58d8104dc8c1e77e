"""The decode that is one call of the C++ library."""

import numpy as np
import pytest

from nicexport._rows import program
from nicexport._rows.program import Node, Op
from nicrun import _kernels
from nicrun._backends.cpu import CpuBackend
from nicrun._format import packing
from nicrun._format.bundle import DEFAULT, SHIPPED, Bundle
from support.backends import Stepwise, decode, encode
from support.pictures import photo


@pytest.mark.parametrize("name", sorted(path.name for path in SHIPPED.iterdir()))
@pytest.mark.parametrize("size", [(1, 1), (200, 771)])
def test_it_gives_the_pixels_of_the_graphs_run_one_by_one(name, size):
    bundle = Bundle(SHIPPED / name)
    whole, stepwise = CpuBackend(bundle), Stepwise(bundle, programs=True)
    assert whole.whole_decoder(bundle.manifest.decoders[-1])
    data = encode(whole, photo(*size))
    assert np.array_equal(decode(whole, data), decode(stepwise, data))


@pytest.mark.parametrize(
    ("channels", "place", "of_ints", "cause"),
    [(3, 0, 0, "does not take"), (192, 0, 1, "does not take"), (192, 2, 0, "input is missing")],
)
def test_a_synthesis_that_does_not_fit_its_latent_is_refused(channels, place, of_ints, cause):
    bundle = Bundle(DEFAULT)
    decoder, read = bundle.manifest.decoders[-1], bundle.read
    colours = program.window(Node(Op.INPUT, channels, (), (place, of_ints)), channels=range(3))
    wrong = program.serialise([program.derived(Op.PIXELS, colours, numbers=(0,))])
    file = bundle.manifest.graphs[decoder.graph].program_file
    bundle.read = lambda name: wrong if name == file else read(name)
    with pytest.raises(_kernels.Error, match=cause):
        _kernels.Model(packing.pack(bundle, [decoder]), "")
