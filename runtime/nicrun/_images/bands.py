"""Arrays of any number of bands, for the models that code those in place of colours."""

import io
import os
from pathlib import Path
from typing import IO

import numpy as np

from .._errors import NicError, reason
from .._limits import check_size
from .picture import Picture

# In the order of a file's numbers for them. A model sees whole numbers as 0...1.
TYPES = ("uint8", "uint16", "float32")


def load(source: object, count: int, max_pixels: int) -> Picture:
    """From an array, or the path of a .npy file."""
    if isinstance(source, str | os.PathLike):
        try:
            with Path(source).open("rb") as file:
                return read(file, count, max_pixels)
        except OSError as error:
            raise NicError(f"cannot read {source}: {reason(error)}") from None
    array = np.asarray(source)
    if array.ndim != 3 or array.shape[2] != count:
        raise NicError(f"this model codes arrays of shape (H, W, {count}), not {array.shape}")
    if array.dtype.name not in TYPES:
        raise NicError(f"bands must be {', '.join(TYPES)}, not {array.dtype}; convert them")
    check_size(array.shape[1], array.shape[0], max_pixels // -(-count // 3))
    if not np.isfinite(array).all():
        raise NicError("the array has NaN or infinite values, which no model codes; fill them")
    return Picture(array)


def read(file: IO[bytes], count: int, max_pixels: int) -> Picture:
    try:
        array = np.lib.format.read_array(file if file.seekable() else io.BytesIO(file.read()))
    except ValueError as error:
        cause = f"this model codes {count} bands, so it takes a .npy file: {reason(error)}"
        raise NicError(cause) from None
    return load(array, count, max_pixels)


def as_planes(array: np.ndarray) -> np.ndarray:
    """(H, W, C) as the float32 (C, H, W) that the model takes."""
    planes = np.array(array.transpose(2, 0, 1), np.float32, order="C")
    if array.dtype.kind == "u":
        planes /= np.iinfo(array.dtype).max
    return planes


def from_planes(planes: np.ndarray, kind: str) -> np.ndarray:
    if kind != "float32":
        top = np.iinfo(kind).max
        planes = (np.nan_to_num(planes) * top).round().clip(0, top)
    return np.array(planes.transpose(1, 2, 0), kind, order="C")
