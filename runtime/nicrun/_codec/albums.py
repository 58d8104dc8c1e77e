"""From all of a picture to one file: its frames, its deep samples, and what comes with it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors import NicError
from .._format import container
from .._images import deep_codes
from .._images.deep import Kept
from .._images.picture import Picture
from . import encoding
from .request import Request

# Codes 8-bit colour and alpha with the model, within so many bytes.
Lossy = Callable[[Picture, Request, int | None], bytes]
_A_PART, _A_LIST = 10, 17  # At most so many bytes surround them.


def encode(picture: Picture, request: Request, lossy: Lossy, may_be_exact: bool) -> bytes:
    """`may_be_exact` says that the model gives way where a lossless file is no larger."""
    frames = picture, *picture.later
    pixels = sum(frame.pixel_count for frame in frames)
    limit, files = request.limit(pixels), []
    if len(frames) == 1:
        return _frame(picture, request, limit, lossy, may_be_exact)
    # Each frame gets its share of what those before it have left.
    around = _A_LIST + _A_PART * (len(frames) + 1) + sum(map(_size_of_parts, frames))
    left = limit and _less(limit, around)
    for frame in frames:
        own = _size_of_parts(frame)
        share = left and max(left * frame.pixel_count // pixels, 1) + own
        files.append(_frame(frame, request, share, lossy, may_be_exact))
        left, pixels = left and max(left + own - len(files[-1]), 1), pixels - frame.pixel_count
    return container.of_frames(files, picture.plays, [frame.milliseconds for frame in frames])


def _size_of_parts(picture: Picture) -> int:
    return sum(map(len, picture.parts.values()))


def _less(limit: int, taken: int) -> int:
    if taken >= limit:
        cause = f"{limit:,} bytes is too few: all but the pixels takes {taken:,}"
        raise NicError(cause, "TOO_FEW_BYTES")
    return limit - taken


def _frame(
    picture: Picture, request: Request, limit: int | None, lossy: Lossy, may_be_exact: bool
) -> bytes:
    if request.lossless:
        if picture.inexact:
            cause = f"a lossless file would not be exact, as {picture.inexact}"
            raise NicError(f"{cause}; convert the picture first, or give a quality", "UNSUPPORTED")
        if picture.deep:
            return _exactly(picture, picture.deep, limit)
        return _assembled(_with_its_palette(picture), b"", [], limit, encoding.lossless)
    if not picture.deep:
        picture = _with_coarser_alpha(picture, request.alpha_quality)
        return _assembled(picture, b"", [], limit, lambda p, most: lossy(p, request, most))
    # A palette has only 8 bits, so a screen layer would show bands, or the dither.
    by_the_network = replace(request, lossless=False, may_layer=False)
    data = _nearly(picture, picture.deep, by_the_network, limit, lossy)
    if not may_be_exact:
        return data
    most = limit or len(data)
    if deep_codes.may_be_smaller_exactly(picture.deep, most):
        with suppress(NicError):
            return _exactly(picture, picture.deep, most)
    return data


def _assembled(
    picture: Picture,
    depth: bytes,
    planes: list[bytes],
    limit: int | None,
    code: Callable[[Picture, int | None], bytes],
) -> bytes:
    if limit and (around := container.of_picture(b"", depth, planes, picture.parts)):
        limit = _less(limit, len(around) + _A_PART)
    return container.of_picture(code(picture, limit), depth, planes, picture.parts)


def _plane(pixels: np.ndarray) -> bytes:
    return encoding.lossless(Picture.of_bytes(np.atleast_3d(pixels), {}), None)


def _with_codes(picture: Picture, deep: Kept, codes: np.ndarray) -> Picture:
    own = {"deep_icc": deep.profile} if deep.profile else {}
    metadata = picture.metadata | ({} if deep.profile == picture.metadata.get("icc") else own)
    return replace(Picture.of_bytes(codes, metadata), parts=picture.parts)


def _exactly(picture: Picture, deep: Kept, limit: int | None) -> bytes:
    depth, (first, *others) = deep_codes.exactly(deep)
    coded, planes = _with_codes(picture, deep, first), list(map(_plane, others))
    return _assembled(coded, depth.pack(), planes, limit, encoding.lossless)


def _nearly(
    picture: Picture, deep: Kept, request: Request, limit: int | None, lossy: Lossy
) -> bytes:
    depth, codes, alpha = deep_codes.nearly(deep)
    coded, planes = _with_codes(picture, deep, codes), []
    if alpha is not None:
        high, low = (alpha >> 8).astype(np.uint8), alpha.astype(np.uint8)
        coded = _with_coarser_alpha(replace(coded, alpha=high), request.alpha_quality)
        if request.alpha_quality == 100 and not np.array_equal(high, low):
            planes.append(_plane(low))
    return _assembled(coded, depth.pack(), planes, limit, lambda p, most: lossy(p, request, most))


def _with_its_palette(picture: Picture) -> Picture:
    """The indices follow from the colours, unless a colour is used under a later one too."""
    if picture.indices is None:
        return picture
    colours = np.frombuffer(picture.palette, np.uint32).tolist()
    used = np.flatnonzero(np.bincount(picture.indices.ravel()))
    parts = picture.parts
    if any(colours.index(colours[index]) != index for index in used):
        parts = parts | {"indices": _plane(picture.indices)}
    return replace(picture, metadata=picture.metadata | {"palette": picture.palette}, parts=parts)


def _with_coarser_alpha(picture: Picture, quality: float) -> Picture:
    """From 2 levels at quality 0 to all 256 at 100. Clear and opaque stay so."""
    if picture.alpha is None or quality == 100:
        return picture
    step = 255 / round(255 ** (quality / 100))
    levels = np.rint(np.rint(np.arange(256) / step) * step).astype(np.uint8)
    return replace(picture, alpha=levels[picture.alpha])
