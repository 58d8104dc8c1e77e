"""Export the models that `against_runtimes` times: python -m benchmarks.bundles FOLDER

The published ones have random weights, and the last two need CompressAI.
"""

import sys
from pathlib import Path

import nicexport
from nictrain._weights import catalogue, checkpoint

from . import against_compressai, against_pytorch

BUILDERS = {
    catalogue.DEFAULT: lambda name: checkpoint.load(checkpoint.shipped(name)),
    "asymllic": against_pytorch.build,
    "mbt2018-mean": against_compressai.build,
    against_compressai.ELIC: against_compressai.build,
}

if __name__ == "__main__":
    for name, build in BUILDERS.items():
        folder, untrained = Path(sys.argv[1], name), name != catalogue.DEFAULT
        nicexport.export(build(name), folder, random_weights=untrained, force=True)
