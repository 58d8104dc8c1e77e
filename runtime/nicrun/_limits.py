"""The limits on input. docs/format.md states them."""

from collections.abc import Sequence

from ._errors import RAISE_THE_LIMIT, NicError

MAX_PIXELS = 1 << 28
MAX_SIDE = 1 << 24
LEAST_FRAME_PIXELS = 64 * 64
MAX_METADATA_BYTES = 16 << 20
MAX_MANIFEST_BYTES = 4 << 20
MAX_PACK_BYTES = 1 << 30


def check_size(width: int, height: int, max_pixels: int) -> None:
    if width < 1 or height < 1:
        raise NicError(f"the picture is {width}x{height}, so it has no pixels")
    if max(width, height) > MAX_SIDE:
        raise NicError(f"the picture is {width}x{height}, and a side may be at most {MAX_SIDE:,}")
    if width * height > max_pixels:
        raise NicError(
            f"the picture is {width}x{height}, over the limit of {max_pixels:,} pixels; "
            + RAISE_THE_LIMIT,
            "TOO_LARGE",
        )


def check_frames(sizes: Sequence[tuple[int, int]], max_pixels: int) -> None:
    """Several count together, and a side under 64 as 64."""
    for size in sizes:
        check_size(*size, max_pixels)
    if len(sizes) > 1 and sum(max(w, 64) * max(h, 64) for w, h in sizes) > max_pixels:
        cause = f"its frames together are over the limit of {max_pixels:,} pixels"
        raise NicError(f"{cause}; {RAISE_THE_LIMIT}", "TOO_LARGE")
