"""Keep the metadata that was asked for. Short of all, that is only the fields named here."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree

from PIL import ExifTags

from .._errors import notify
from . import exif, iptc, metadata
from .choices import ALL
from .picture import Picture


class _Fields(NamedTuple):
    exif: str
    xmp: str  # XMP also has EXIF's names. These are a pattern.
    iptc: tuple[int, ...]
    text: str


_GROUPS = {
    "credit": _Fields(
        "Artist Copyright XPAuthor",
        "creator|rights|Credit|Source|AuthorsPosition|UsageTerms|WebStatement|Marked|Owner|license",
        (80, 85, 110, 115, 116),
        "author|artist|copyright|disclaimer",
    ),
    "captions": _Fields(
        "ImageDescription UserComment XPTitle XPComment XPKeywords XPSubject Rating",
        "title|description|subject|Headline|Label|AltTextAccessibility",
        (5, 25, 105, 120),
        "title|description|comment",
    ),
    "dates": _Fields(
        "DateTime DateTimeOriginal DateTimeDigitized OffsetTime OffsetTimeOriginal "
        "OffsetTimeDigitized SubsecTime SubsecTimeOriginal SubsecTimeDigitized",
        "date|CreateDate|ModifyDate|DateCreated",
        (55, 60, 62, 63),
        "creation time|date:.*",
    ),
    "camera": _Fields(
        "Make Model LensMake LensModel LensSpecification ExposureTime FNumber ISOSpeedRatings "
        "ExposureProgram ExposureBiasValue MeteringMode Flash WhiteBalance FocalLength "
        "FocalLengthIn35mmFilm",
        "Lens",
        (),
        "source",
    ),
    "location": _Fields(
        "GPSInfo",
        "GPS.*|City|State|Country|CountryCode|Location.*",
        (26, 27, 90, 92, 95, 100, 101),
        "location",
    ),
}
_NAMES = {"exif": "EXIF", "xmp": "XMP", "iptc": "IPTC", "segments": "JPEG segments"}
_PARTS = ("gain_map", "trailer")
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


def kept_with(picture: Picture, found: dict[str, bytes], groups: frozenset[str]) -> Picture:
    """A gain map is part of the picture, and so is always kept."""
    kept = found if ALL in groups else _chosen(found, [_GROUPS[name] for name in groups])
    dropped = {
        _NAMES.get(name, name) if name not in kept else f"other {_NAMES.get(name, name)}"
        for name, content in found.items()
        if kept.get(name) != content
    }
    if "trailer" in dropped:
        what = "a video" if b"ftyp" in found["trailer"][:4096] else "other data"
        notify(
            f"the picture is followed by {what} of {len(found['trailer']):,} bytes, which only "
            "--keep-metadata (in Python, keep_metadata=True) keeps"
        )
    return replace(
        picture,
        metadata=picture.metadata | {k: x for k, x in kept.items() if k not in _PARTS},
        parts={name: kept[name] for name in _PARTS if name in kept},
        dropped=frozenset(dropped),
    )


def _chosen(found: dict[str, bytes], groups: list[_Fields]) -> dict[str, bytes]:
    kept = {"gain_map": found.get("gain_map", b"")}
    if groups:
        tags = [name for group in groups for name in group.exif.split()]
        keys = re.compile("|".join(group.text for group in groups), re.I)
        texts = metadata.texts_in(found)
        kept |= {
            "resolution": found.get("resolution", b""),
            "xmp": _xmp_with(found.get("xmp", b""), "|".join([*tags, *(g.xmp for g in groups)])),
            "iptc": iptc.only(found.get("iptc", b""), {n for group in groups for n in group.iptc}),
            "text": metadata.pack_texts({k: v for k, v in texts.items() if keys.fullmatch(k)}),
        }
        with suppress(Exception):  # Pillow raises many kinds on damaged EXIF, which was told of.
            numbers = {ExifTags.Base[name] for name in tags}
            kept["exif"] = exif.rewritten(exif.parsed(found.get("exif", b"")), numbers)
    return {name: content for name, content in kept.items() if content}


def _xmp_with(xmp: bytes, pattern: str) -> bytes:
    def is_wanted(name: str) -> bool:
        return bool(re.fullmatch(pattern, name.rpartition("}")[2]))

    try:
        given = ElementTree.fromstring(xmp.strip(b"\0"))
    except (ElementTree.ParseError, ValueError, LookupError):
        return b""
    root = ElementTree.Element("{adobe:ns:meta/}xmpmeta")
    kept = ElementTree.SubElement(ElementTree.SubElement(root, _RDF + "RDF"), _RDF + "Description")
    for description in (x for rdf in given.iter(_RDF + "RDF") for x in rdf):
        kept.attrib |= {name: x for name, x in description.items() if is_wanted(name)}
        kept.extend(child for child in description if is_wanted(child.tag))
    if not len(kept) and not kept.attrib:
        return b""
    text = ElementTree.tostring(root, "unicode")
    # ElementTree numbers the prefixes, and some readers go by the usual ones.
    usual = dict(re.findall(r'xmlns:([\w-]+)="([^"]*)"', xmp.decode(errors="replace")))
    for prefix, space in usual.items():
        if number := re.search(rf'xmlns:(ns\d+)="{re.escape(space)}"', text):
            text = re.sub(rf"(?<=[< /:]){number[1]}(?=[:=])", prefix, text)
    return text.encode()
