"""EXIF and XMP, with the orientation taken out because the pixels are upright."""

import re

from PIL import ExifTags, Image

from .._errors import notify

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)[0-9]""")
# A TIFF's EXIF is its own directory. These tags lay out its pixels, or are kept elsewhere.
_TIFF_LAYOUT = {*range(254, 267), 273, *range(277, 282), 284, *range(317, 342), 347, 700, 34675}


def exif_of(image: Image.Image) -> Image.Exif:
    try:
        return image.getexif()
    except Exception:  # Pillow raises many kinds here. A viewer would show the picture anyway.
        notify("the EXIF data is damaged, and is ignored")
        return Image.Exif()


def extras(image: Image.Image, exif: Image.Exif) -> dict[str, bytes]:
    metadata = {}
    kept = Image.Exif()
    try:
        for tag, value in exif.items():
            if tag in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
                value = dict(exif.get_ifd(tag))
                if ExifTags.IFD.Interop in value:
                    value[ExifTags.IFD.Interop] = exif.get_ifd(ExifTags.IFD.Interop)
            if tag != ExifTags.Base.Orientation and tag not in _TIFF_LAYOUT:
                kept[tag] = value
        if kept:
            metadata["exif"] = kept.tobytes()
    except Exception:  # As above.
        notify("the EXIF data is damaged, and is not kept")
    if xmp := image.info.get("xmp"):
        xmp = xmp.encode() if isinstance(xmp, str) else bytes(xmp)
        metadata["xmp"] = _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
    return metadata
