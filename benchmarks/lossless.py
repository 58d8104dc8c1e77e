"""What it adds to a photo's encoding to find out whether a lossless file would be smaller."""

from functools import partial

import nicrun

from . import common


def main() -> None:
    codec, pixels = nicrun.Codec(), common.picture()
    common.speed_heading()
    for quality in (0, 50, 100):
        encode = partial(codec.encode, pixels, quality)
        times = common.medians({"auto": encode, "never": partial(encode, lossless=False)}, 30)
        names = f"encoding at quality {quality}", "with --no-lossless"
        common.speed_row(names, *times.values(), slower=True)


if __name__ == "__main__":
    main()
