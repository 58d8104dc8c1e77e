"""What it adds to a photo's encoding to find out whether a lossless file or a layer would do."""

from functools import partial

import nicrun
from nicrun._codec.request import Request
from nicrun._images.picture import Picture

from . import common


def main() -> None:
    codec, picture = nicrun.Codec(), Picture(common.picture())
    common.speed_heading()
    for quality in (0, 50, 100):
        asked = {
            "auto": Request(quality),
            "never": Request(quality, lossless=False, may_layer=False),
        }
        times = common.medians(
            {k: partial(codec._encode, picture, x) for k, x in asked.items()}, 30
        )
        names = f"encoding at quality {quality}", "the network alone"
        common.speed_row(names, *times.values(), slower=True)


if __name__ == "__main__":
    main()
