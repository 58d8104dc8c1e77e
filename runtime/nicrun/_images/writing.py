"""Write decoded pixels in the format that a file name asks for."""

import io
from typing import IO, Any

from PIL import Image

from .._errors import NicError, notify, reason
from . import metadata as _metadata

_COMMON = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".ppm": "PPM", ".bmp": "BMP"}
_PLUGINS = {".heic": "HEIC", ".heif": "HEIC", ".jxl": "JPEG XL"}
_NO_ALPHA = {"JPEG", "PPM", "BMP", "PCX", "EPS"}
_USUAL = ("icc", "exif", "xmp")
_HOLDS = {
    **dict.fromkeys(("WEBP", "AVIF", "HEIF", "JXL"), _USUAL),
    **dict.fromkeys(("JPEG", "TIFF"), (*_USUAL, "resolution")),
    "PNG": (*_USUAL, "resolution", "text"),
    "BMP": ("resolution",),
}
# A second lossy step should cost as little as it can. PNG's higher levels take several times as
# long as the decode itself, for a file that is about a tenth smaller.
_OPTIONS: dict[str, dict[str, Any]] = {
    "PNG": {"compress_level": 1},
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
}


def format_for(suffix: str) -> str:
    suffix = suffix.lower()
    if suffix in _COMMON:
        return _COMMON[suffix]
    if suffix in _PLUGINS:
        from .opening import load_plugin

        load_plugin(_PLUGINS[suffix])
    kind = Image.registered_extensions().get(suffix)
    if kind is None or kind not in Image.SAVE or kind == "NIC":
        raise NicError(f"cannot write {suffix} images; use .png, .jpg, .webp, .tiff or .ppm")
    return kind


def _in_srgb(image: Image.Image, profile: bytes) -> Image.Image | None:
    from PIL import ImageCms

    try:
        source, srgb = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(
            image.convert(image.mode.rstrip("A")), source, srgb, outputMode="RGB"
        )
    except (OSError, ImageCms.PyCMSError):
        return None
    if shown and image.mode.endswith("A"):
        shown.putalpha(image.getchannel("A"))
    return shown and shown.convert(image.mode)


def _png_text(metadata: dict[str, bytes]) -> Any:
    from PIL import PngImagePlugin

    chunks = PngImagePlugin.PngInfo()
    for key, text in _metadata.texts_in(metadata).items():
        chunks.add_text(key.encode("latin-1", "replace")[:79] or b"?", text)
    if "xmp" in metadata:
        chunks.add_itxt("XML:com.adobe.xmp", metadata["xmp"].decode(errors="replace"))
    return chunks


def write(file: IO[bytes], kind: str, pixels: memoryview, metadata: dict[str, bytes]) -> None:
    height, width, channels = (*(pixels.shape or ()), 1)[:3]
    mode = ("L", "LA", "RGB", "RGBA")[channels - 1]
    image = Image.frombuffer(mode, (width, height), pixels, "raw", mode, 0, 1)  # type: ignore[arg-type]
    texts = _metadata.texts_in(metadata)
    lost = [name for name in metadata if name not in _HOLDS.get(kind, ())]
    options = _OPTIONS.get(kind, {}) | _metadata.for_pillow(
        {n: c for n, c in metadata.items() if n not in lost}
    )
    if image.mode.endswith("A") and kind in _NO_ALPHA:
        if any(image.getchannel("A").histogram()[:255]):
            raise NicError(f"the picture has transparency, which {kind} cannot hold; use .png")
        image = image.convert(image.mode[:-1])
    if "icc" in lost and (shown := _in_srgb(image, metadata["icc"])):
        notify(
            f"{kind} cannot hold the picture's ICC profile, so the colours are converted to sRGB"
        )
        image, lost = shown, [name for name in lost if name != "icc"]
    if kind == "JPEG" and list(texts) == ["comment"]:
        options["comment"], lost = texts["comment"], [name for name in lost if name != "text"]
    if lost:
        notify(f"{kind} cannot hold the picture's {' and '.join(lost).upper()} data")
    if kind == "PNG" and (texts or "xmp" in metadata):
        options["pnginfo"] = _png_text(metadata)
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
