"""Write decoded pixels in the format that a file name asks for."""

import io
from collections.abc import Collection, Iterable, Sequence
from typing import IO, Any

from PIL import Image

from .._errors import NicError, notify, reason
from . import as_pillow, exif, iptc, segments
from . import metadata as _metadata
from .decoded import Decoded

_COMMON = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".ppm": "PPM", ".bmp": "BMP"}
_PLUGINS = {".heic": "HEIC", ".heif": "HEIC", ".jxl": "JPEG XL"}
_NO_ALPHA = {"JPEG", "PPM", "BMP", "PCX", "EPS"}
_USUAL = ("icc", "exif", "xmp")
_HOLDS = {
    **dict.fromkeys(("WEBP", "AVIF", "HEIF", "JXL"), _USUAL),
    "JPEG": (*_USUAL, "resolution", "iptc", "segments", "gain_map", "trailer"),
    "TIFF": (*_USUAL, "resolution", "iptc"),
    "PNG": (*_USUAL, "resolution", "iptc", "text"),
    "BMP": ("resolution",),
}
_NO_GRAY_PROFILE = {"WEBP", "AVIF", "HEIF"}  # A viewer may show their gray as RGB.
_PALETTES = {"PNG", "GIF", "TIFF", "BMP"}
_ANIMATIONS, _PAGES = {"PNG", "GIF", "WEBP", "AVIF"}, {"TIFF", "HEIF"}
_NAMES = {"gain_map": "gain map", "trailer": "trailer", "segments": "JPEG segments"}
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
    if "iptc" in metadata:
        chunks.add_text(iptc.PNG_KEY, iptc.for_png(metadata["iptc"]))
    return chunks


def holds_frames(kind: str, sizes: Collection[object], animated: bool) -> bool:
    return kind in _PAGES or (kind in _ANIMATIONS and animated and len(set(sizes)) == 1)


def tell_of_losses(kind: str, names: Iterable[str]) -> None:
    if lost := [_NAMES.get(name, f"{name.upper()} data") for name in names if name != "palette"]:
        hint = "; a JPEG can" * any(name in lost for name in _NAMES.values())
        notify(f"{kind} cannot hold the picture's {' and '.join(lost)}{hint}")


def options_for(kind: str, metadata: dict[str, bytes]) -> dict[str, Any]:
    """Pillow's, with a notice of what the format has no place for."""
    held = {name: content for name, content in metadata.items() if name in _HOLDS.get(kind, ())}
    texts, lost = _metadata.texts_in(metadata), metadata.keys() - held.keys()
    options = _OPTIONS.get(kind, {}) | _metadata.for_pillow(held)
    if kind == "JPEG":
        if list(texts) == ["comment"]:
            options["comment"], lost = texts["comment"], lost - {"text"}
        options["extra"] = held.get("segments", b"")
        if "iptc" in held and segments.PHOTOSHOP not in options["extra"]:
            options["extra"] += iptc.for_jpeg(held["iptc"])
        if "gain_map" in held:
            from . import attachments

            options["xmp"], more = attachments.announcing(held["gain_map"], held.get("xmp", b""))
            options["extra"] += more
    elif kind == "PNG":
        options["pnginfo"] = _png_text(held)
    elif kind == "TIFF" and held.keys() & {"xmp", "iptc"}:
        options["exif"] = tags = exif.parsed(held.get("exif", b""))
        tags.update(
            {tag: held[n] for n, tag in (("xmp", 700), ("iptc", iptc.TIFF_TAG)) if n in held}
        )
    elif kind == "AVIF" and "exif" in held:  # Or Pillow would write it anew.
        options["exif"] = exif.upright(held["exif"], None, untagged=True)
    tell_of_losses(kind, sorted(lost))
    return options


def _prepared(kind: str, frame: Decoded, is_alone: bool) -> tuple[Image.Image, dict[str, Any]]:
    image, metadata = as_pillow.image_of(frame), dict(frame.metadata)
    is_gray = image.mode.startswith("L")
    if image.mode.endswith("A") and kind in _NO_ALPHA:
        if any(image.getchannel("A").histogram()[:255]):
            raise NicError(f"the picture has transparency, which {kind} cannot hold; use .png")
        image = image.convert(image.mode[:-1])
    holds_a_palette = kind == "PNG" or (kind in _PALETTES and not image.mode.endswith("A"))
    has_no_place = "icc" not in _HOLDS.get(kind, ()) or (is_gray and kind in _NO_GRAY_PROFILE)
    if "icc" in metadata and has_no_place and (shown := _in_srgb(image, metadata["icc"])):
        notify(
            f"{kind} cannot hold the picture's ICC profile, so the colours are converted to sRGB"
        )
        image = shown
        del metadata["icc"]
    elif is_alone and holds_a_palette and not (is_gray and "icc" in metadata):
        image = as_pillow.with_palette(frame)
    return image, options_for(kind, metadata)


def _for_an_animation(
    kind: str, frames: Sequence[Decoded], plays: int, has_alpha: bool
) -> dict[str, Any]:
    options: dict[str, Any] = {"duration": [frame.milliseconds for frame in frames], "loop": plays}
    if kind == "GIF":  # It counts the plays after the first.
        options |= {"loop": None if plays == 1 else max(plays - 1, 0), "disposal": 2}
    if kind == "WEBP" and has_alpha:  # Or libwebp may crop it away, and say that it has none.
        options["kmax"] = 1
    return options


def write(file: IO[bytes], kind: str, frames: Sequence[Decoded], plays: int | None) -> None:
    """Of 8 bits. Several must suit the format."""
    is_animation = len(frames) > 1 and kind in _ANIMATIONS
    prepared = [_prepared(kind, frame, len(frames) == 1) for frame in frames]
    (image, options), others = prepared[0], [image for image, _ in prepared[1:]]
    if is_animation:
        modes = "".join(frame.mode for frame, _ in prepared)
        mode = ("RGB" if "RGB" in modes else "L") + "A" * ("A" in modes)
        image, *others = (frame.convert(mode) for frame in (image, *others))
        options |= _for_an_animation(kind, frames, plays or 0, "A" in mode)
    elif others:  # Each page has its own metadata, and none of the first one's.
        for page, own in prepared[1:]:
            vars(page)["encoderinfo"] = dict.fromkeys(("icc_profile", "dpi")) | {"exif": b""} | own
    if others:
        options |= {"save_all": True, "append_images": others}
    data, metadata = saved(image, kind, options), frames[0].metadata
    if kind == "JPEG" and "gain_map" in metadata:
        data = segments.with_gain_map(data, metadata["gain_map"])
    file.write(data)
    file.write(metadata.get("trailer", b"") * (kind == "JPEG"))


def saved(image: Image.Image, kind: str, options: dict[str, Any]) -> bytes:
    """Through memory: Pillow's own writes to a descriptor do not notice a short one."""
    encoded = io.BytesIO()
    try:
        if kind == "PNG":  # Given a name and no format, Pillow imports one plugin and not five.
            encoded.name = "image.png"
        image.save(encoded, None if kind == "PNG" else kind, **options)
    except Exception as error:  # Pillow's plugins raise nearly every kind.
        raise NicError(f"cannot write the picture as {kind}: {reason(error)}") from None
    return encoded.getvalue()
