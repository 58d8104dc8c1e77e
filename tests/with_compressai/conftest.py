"""These run in their own environment: `make test-compressai`."""

from importlib.util import find_spec

import pytest

collect_ignore_glob = [] if find_spec("compressai") else ["test_*.py"]


@pytest.fixture(autouse=True, scope="package")
def _short_race():
    """An export times the model's own decompress, which for a raster takes seconds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nicexport._checks.own_code._TIMED_SIDES", (64, 128))
        yield
