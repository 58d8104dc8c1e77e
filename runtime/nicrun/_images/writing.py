"""Write decoded pixels in the format that a file name asks for."""

import io
from typing import IO, Any

import numpy as np
from PIL import Image

from .._errors import NicError, notify, reason
from .reading import load_plugin

_COMMON = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".ppm": "PPM", ".bmp": "BMP"}
_PLUGINS = {".heic": "HEIC", ".heif": "HEIC", ".jxl": "JPEG XL"}
_NO_ALPHA = {"JPEG", "PPM", "BMP", "PCX", "EPS"}
_HOLDS_METADATA = {"PNG", "JPEG", "TIFF", "WEBP", "AVIF", "HEIF", "JXL"}
# A second lossy step should cost as little as it can. PNG's higher levels take several times as
# long as the decode itself, for a file that is about a tenth smaller.
_OPTIONS: dict[str, dict[str, Any]] = {
    "PNG": {"compress_level": 1},
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
}


def format_for(suffix: str) -> str:
    suffix = suffix.lower() or ".png"
    if suffix in _COMMON:
        return _COMMON[suffix]
    if suffix in _PLUGINS:
        load_plugin(_PLUGINS[suffix])
    kind = Image.registered_extensions().get(suffix)
    if kind is None or kind not in Image.SAVE or kind == "NIC":
        raise NicError(f"cannot write {suffix} images; use .png, .jpg, .webp, .tiff or .ppm")
    return kind


def image_info(metadata: dict[str, bytes]) -> dict[str, bytes]:
    """A file's metadata under Pillow's names."""
    return {"icc_profile" if name == "icc" else name: value for name, value in metadata.items()}


def write(file: IO[bytes], kind: str, pixels: np.ndarray, metadata: dict[str, bytes]) -> None:
    image = Image.fromarray(pixels)
    options = {**_OPTIONS.get(kind, {}), **image_info(metadata)}
    if image.mode.endswith("A") and kind in _NO_ALPHA:
        if pixels[..., -1].min() < 255:
            raise NicError(f"the picture has transparency, which {kind} cannot hold; use .png")
        image = image.convert(image.mode[:-1])
    if metadata and kind not in _HOLDS_METADATA:
        notify(f"{kind} cannot hold the picture's {' and '.join(metadata).upper()} data")
    if "xmp" in metadata and kind == "PNG":
        from PIL import PngImagePlugin

        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", metadata["xmp"].decode(errors="replace"))
    if "xmp" in metadata and kind == "TIFF":
        options["exif"] = exif = Image.Exif()
        exif.load(metadata.get("exif", b""))
        exif[700] = metadata["xmp"]
    # Through memory: Pillow's own writes to a descriptor do not notice a short one.
    encoded = io.BytesIO()
    try:
        if kind == "PNG":  # Given a name and no format, Pillow imports one plugin and not five.
            encoded.name = "image.png"
        image.save(encoded, None if kind == "PNG" else kind, **options)
    except Exception as error:  # Pillow's plugins raise nearly every kind.
        raise NicError(f"cannot write the picture as {kind}: {reason(error)}") from None
    file.write(encoded.getbuffer())
