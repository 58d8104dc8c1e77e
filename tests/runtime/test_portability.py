import numpy as np
import pytest

from nicrun._backends.cpu import CpuBackend
from nicrun._format.bundle import SHIPPED, Bundle
from support import models, portability
from support.backends import (
    Nudged,
    Stepwise,
    TorchBackend,
    decode,
    decode_watching,
    encode,
    epsilons_in,
    share_of_epsilon,
)
from support.pictures import gap, photo

GUARDED = [name for name, path in SHIPPED.items() if Bundle(path).epsilon]


@pytest.fixture(params=[family for family in models.FAMILIES if family != "default"])
def case(request, exported):
    family = request.param
    return exported(family, True) if family in models.SHIPPED else exported(family)


class TestEachFamily(portability.Checks):
    pass


def test_exact_priors_need_no_guard_in_any_arithmetic(exported, monkeypatch):
    model, folder = exported("default", True)
    portability.Checks().test_files_cross_between_all_arithmetics((model, folder), monkeypatch)
    bundle = Bundle(folder)
    data = encode(exact := CpuBackend(bundle), photo(128, 256), 100)
    assert bundle.epsilon == 0
    assert gap(decode(TorchBackend(bundle, model, tf32=True), data), decode(exact, data)) <= 2


@pytest.mark.parametrize("name", [*GUARDED, "exported"])
def test_a_bright_sky_stays_well_within_the_files_epsilon(name, exported):
    """Float32's rounding is at its worst there, and grows with the quality."""
    bundle = Bundle(exported("guarded", True)[1] if name == "exported" else SHIPPED[name])
    y, x = np.mgrid[:256, :256][..., None] / 256
    sky = np.clip(258 - 8 * y * x - [6, 2, 0] * x, 0, 255).round().astype(np.uint8)
    backends = Stepwise(bundle), CpuBackend(bundle, programs=False)
    for quality in (0, 50, 75, 100):
        data = encode(backends[0], sky, quality)
        scales = (decode_watching(backend, data)[1] for backend in backends)
        assert 0 < share_of_epsilon(bundle, data, *scales) < 0.5


def test_each_stage_is_guarded_to_its_own_epsilon():
    bundle = Bundle(SHIPPED["asymllic-micro"])
    data = encode(exact := CpuBackend(bundle), photo(512, 768), 100)
    nudged = Nudged(bundle, 0)
    nudged.amounts = {guide: 0.98 * x for guide, x in epsilons_in(bundle, data).items()}
    assert max(nudged.amounts.values()) > 4 * min(nudged.amounts.values())
    assert gap(decode(nudged, data), decode(exact, data)) == 0
