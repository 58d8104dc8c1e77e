"""What comes with a picture and is no tag: a gain map, a trailer, and a JPEG's other segments."""

import io
import re
from collections.abc import Callable
from importlib import import_module
from typing import IO

import numpy as np
from PIL import Image

from .._errors import NicError
from . import boxes, segments
from .picture import upright

_APPLES = "urn:com:apple:photo:2020:aux:hdrgainmap"
_RDF = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
)
_ULTRA_HDR = (
    '<rdf:Description xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0" '
    'xmlns:Container="http://ns.google.com/photos/1.0/container/" '
    'xmlns:Item="http://ns.google.com/photos/1.0/container/item/"><Container:Directory><rdf:Seq>'
    '<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="Primary" '
    'Item:Mime="image/jpeg"/></rdf:li><rdf:li rdf:parseType="Resource"><Container:Item '
    'Item:Semantic="GainMap" Item:Mime="image/jpeg" Item:Length="{}"/></rdf:li>'
    "</rdf:Seq></Container:Directory></rdf:Description>"
)


def of(
    image: Image.Image, file: IO[bytes] | None, orientation: Callable[[Image.Image], object]
) -> dict[str, bytes]:
    found = {name: image.info.get(name, b"") for name in ("gain_map", "trailer", "segments")}
    if file and image.format in ("JPEG", "MPO"):
        jpeg = segments.Jpeg(image, file)
        gain_map = jpeg.gain_map and _turned(jpeg.gain_map, orientation(image))
        found = {"gain_map": gain_map, "trailer": jpeg.trailer, "segments": jpeg.others}
    elif file and image.format in ("HEIF", "AVIF"):
        found = {"gain_map": _of_heif(image, file), "trailer": boxes.video_in(file)}
    return {name: content for name, content in found.items() if content and type(content) is bytes}


def _turned(data: bytes, orientation: object) -> bytes:
    """Less any EXIF of its own, and coded again only if it must be turned."""
    if orientation not in range(2, 9):
        for kind, start, end in reversed(list(segments.walk(data))):
            if kind == segments.APP1 and data.startswith(b"Exif", start + 4):
                data = data[:start] + data[end:]
        return data
    own = (
        x for x in segments.applications(data) if not x[1].startswith((b"JFIF", b"Exif", b"Adobe"))
    )
    pixels = upright(np.asarray(Image.open(io.BytesIO(data))), orientation)
    return _as_jpeg(Image.fromarray(pixels), b"".join(segments.segment(*x) for x in own))


def _as_jpeg(image: Image.Image, extra: bytes) -> bytes:
    image.save(file := io.BytesIO(), "JPEG", quality=90, subsampling=0, extra=extra)
    return file.getvalue()


def _of_heif(image: Image.Image, file: IO[bytes]) -> bytes:
    """In the form that Apple's own JPEGs have."""
    if not (items := image.info.get("aux", {}).get(_APPLES)):
        if boxes.has_tone_map(file):
            raise NicError(
                f"this {image.format} has a gain map that cannot be read; export it as a JPEG or "
                "as HDR first",
                "UNSUPPORTED",
            )
        return b""
    file.seek(0)
    data = file.read()
    gains = import_module("pillow_heif").open_heif(data)[image.tell()].get_aux_image(items[0])
    packets = re.findall(rb"<x:xmpmeta .*?</x:xmpmeta>", data, re.S)
    xmp = next((packet for packet in packets if b"HDRGainMapVersion" in packet), b"")
    kind = (
        '<rdf:Description xmlns:apdi="http://ns.apple.com/pixeldatainfo/1.0/" '
        f'apdi:AuxiliaryImageType="{_APPLES}"/>'
    )
    return _as_jpeg(
        gains.to_pillow(), segments.segment(segments.APP1, segments.XMP + _with(xmp, kind))
    )


def _with(xmp: bytes, description: str) -> bytes:
    end = b"</rdf:RDF>"
    return (xmp if end in xmp else _RDF.encode()).replace(end, description.encode() + end, 1)


def announcing(gain_map: bytes, xmp: bytes) -> tuple[bytes, bytes]:
    """The XMP and the segment by which a JPEG's first picture tells of its gain map."""
    own = b"".join(content for _, content in segments.applications(gain_map))
    if b"hdr-gain-map" in own and b"hdr-gain-map" not in xmp:
        xmp = _with(xmp, _ULTRA_HDR.format(len(gain_map)))

    def with_its_length(item: re.Match[bytes]) -> bytes:
        return re.sub(rb'(Item:Length=")\d+', rb"\g<1>%d" % len(gain_map), item[0])

    xmp = re.sub(rb'<Container:Item[^>]*"GainMap"[^>]*>', with_its_length, xmp)
    iso = segments.segment(segments.APP2, segments.ISO_GAIN_MAP + bytes(4))
    return xmp, iso * (segments.ISO_GAIN_MAP in own)
