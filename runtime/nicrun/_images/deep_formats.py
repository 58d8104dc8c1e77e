"""The samples of formats that Pillow cuts to 8 bits."""

from importlib import import_module
from typing import IO, Any

import numpy as np
from PIL import Image

from .._errors import NicError
from . import boxes, png
from .deep import Deep


def codecs(what: str) -> Any:
    try:
        return import_module("imagecodecs")
    except ImportError:
        raise NicError(f"{what} needs the [formats] extra: pip install imagecodecs") from None


def samples_of(image: Image.Image, file: IO[bytes] | None, packing: Any) -> Deep | None:
    """None if Pillow has them all. `file` is given unless the caller may have edited the image."""
    if (samples := png.deep_samples(image, packing)) is not None:
        return _as_deep(samples, 65535)
    if not file or image.mode.startswith(("I", "F")):
        return None
    if image.format == "PPM" and isinstance(packing, tuple) and packing[-1] > 255:
        return _as_deep(_of_ppm(image, file), packing[-1])
    if image.format == "HEIF" and (bits := image.info["bit_depth"]) > 8:
        options = {"convert_hdr_to_8bit": False, "hdr_to_16bit": False}
        frames = import_module("pillow_heif").open_heif(_all_of(file), **options)
        return _as_deep(np.array(frames[image.tell()]), 2**bits - 1)
    if image.format == "AVIF" and (bits := boxes.bits_of(file)) > 8:
        decode = codecs(f"an AVIF of {bits} bits").avif_decode
        return _as_deep(decode(_all_of(file), image.tell()), 2**bits - 1)
    if image.format == "JPEG2000" and (bits := _bits_of_jpeg_2000(file)) > 8:
        decode = codecs(f"a JPEG 2000 of {bits} bits").jpeg2k_decode
        return _as_deep(decode(_all_of(file)), 2**bits - 1)
    if image.format == "JXL":
        return _of_jpeg_xl(image, file)
    if (";16" in str(packing) and image.format != "BMP") or "SGI16" in str(
        getattr(image, "tile", "")
    ):
        cause = f"the 16 bits of this {image.format} cannot all be read; convert it to TIFF first"
        raise NicError(cause, "UNSUPPORTED")
    return None


def _as_deep(samples: np.ndarray, full: float) -> Deep:
    samples = np.atleast_3d(samples)
    return Deep(samples, 1 if samples.shape[2] < 3 else 3, full)


def _all_of(file: IO[bytes]) -> bytes:
    file.seek(0)
    return file.read()


def _of_ppm(image: Any, file: IO[bytes]) -> np.ndarray:
    ((name, _, start, _),), shape = image.tile, (image.height, image.width, -1)
    data, count = _all_of(file)[start:], image.width * image.height * len(image.getbands())
    if name == "ppm_plain":
        return np.array(data.split()[:count], np.uint16).reshape(shape)
    return np.frombuffer(data, ">u2", count).reshape(shape)


def _bits_of_jpeg_2000(file: IO[bytes]) -> int:
    _, found, sizes = _all_of(file).partition(b"\xff\x4f\xff\x51")
    return sizes[38] % 128 + 1 if found else 8


def _of_jpeg_xl(image: Image.Image, file: IO[bytes]) -> Deep:
    """Its plugin tells nothing of the depth or the frames."""
    samples = codecs("JPEG XL").jpegxl_decode(_all_of(file))
    if samples.ndim > 3 or samples.shape[1::-1] != image.size:
        raise NicError("the frames of a JPEG XL animation cannot be read; convert it to APNG first")
    return Deep.of_array(samples)
