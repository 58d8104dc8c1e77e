"""These run in their own environment: `make test-compressai`."""

from importlib.util import find_spec

collect_ignore_glob = [] if find_spec("compressai") else ["test_*.py"]
