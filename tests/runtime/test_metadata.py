"""What is kept comes back as it went in, and a choice lets nothing else through."""

import io
import struct

import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms, IptcImagePlugin

from nicrun import NicError, Notice
from nicrun._images import icc, iptc, segments
from support import files
from support.images import read, saved
from support.pictures import gap, photo

IPTC = b"".join(
    struct.pack(">3BH", 0x1C, 2, number, len(text)) + text
    for number, text in [(0, b"\0\4"), (116, b"(c) Studio"), (120, b"A caption"), (90, b"Hometown")]
)
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:xmp="http://ns.adobe.com/xap/1.0/"
 xmlns:exif="http://ns.adobe.com/exif/1.0/" xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/"
 xmp:CreateDate="2020-01-02" exif:GPSLatitude="48,51N"><photoshop:City>Hometown</photoshop:City>
<dc:creator><rdf:Seq><rdf:li>Studio</rdf:li></rdf:Seq></dc:creator></rdf:Description></rdf:RDF></x:xmpmeta>"""
VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 9
GAINS = b'<x xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:GainMapMax="2"/>'


def exif_of(orientation=1):
    """With a gap before its end, which any writer would close."""
    exif = Image.Exif()
    exif.update({271: "Maker", 274: orientation, 315: "Studio", 0x8825: {1: "N"}})
    exif[0x8769] = {0x9003: "2020:01:02 03:04:05", 0x927C: b"note", 0xA002: 64, 0xA003: 48}
    return exif.tobytes() + bytes(30) + b"what the note points at"


def jpeg(orientation=1):
    extra = iptc.for_jpeg(IPTC) + segments.segment(0xE5, b"A maker's own")
    options = {"exif": exif_of(orientation), "xmp": XMP, "extra": extra}
    return saved(Image.fromarray(photo(48, 64)), "JPEG", **options).read() + VIDEO


@pytest.fixture
def round_trip(nicrun_cli, tmp_path):
    def run(data, suffix, *flags):
        (tmp_path / "in").write_bytes(data)
        run.said = nicrun_cli("encode", *flags, tmp_path / "in", "-fo", tmp_path / "a.nic").err
        assert nicrun_cli("decode", tmp_path / "a.nic", "-f", "--format", suffix).status == 0
        return (tmp_path / f"a.{suffix}").read_bytes()

    return run


def test_a_jpeg_gets_back_all_that_it_had(round_trip):
    back = round_trip(jpeg(), "jpg", "--keep-metadata")
    assert back.endswith(b"\xff\xd9" + VIDEO)
    assert sorted(segments.applications(back)) == sorted(segments.applications(jpeg()))
    assert IptcImagePlugin.getiptcinfo(Image.open(io.BytesIO(back)))[2, 120] == b"A caption"


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_iptc_has_a_place_in_other_formats(round_trip, suffix):
    back = round_trip(jpeg(), suffix, "--keep-metadata")
    assert read(io.BytesIO(back), keep_metadata=True).metadata["iptc"] == IPTC


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "avif"])
def test_turning_changes_only_what_it_makes_untrue(round_trip, suffix):
    image = Image.open(io.BytesIO(round_trip(jpeg(6), suffix, "--keep-metadata")))
    exif, raw = image.getexif(), image.info["exif"].removeprefix(b"Exif\0\0")
    assert (image.size, exif.get(274), exif[271]) == ((48, 64), None, "Maker")
    assert [exif.get_ifd(0x8769)[tag] for tag in (0xA002, 0xA003)] == [48, 64]
    assert [raw.index(x) for x in (b"note", b"what")] == [
        exif_of().index(x) - 6 for x in (b"note", b"what")
    ]


def test_the_default_stores_none_and_says_so(round_trip):
    back = round_trip(jpeg(), "jpg")
    assert [content[:4] for _, content in segments.applications(back)] == [b"JFIF"]
    assert "dropped EXIF, IPTC, JPEG segments, XMP, trailer" in round_trip.said
    assert "followed by a video" in round_trip.said


@pytest.mark.parametrize(
    "flags", [["--keep-metadata", "credit,dates"], ["--keep-metadata=dates,credit"]]
)
def test_credit_and_dates_come_without_the_location(round_trip, flags):
    back = round_trip(jpeg(), "jpg", *flags)
    image = Image.open(io.BytesIO(back))
    assert image.getexif().keys() == {315, 0x8769}
    assert image.getexif().get_ifd(0x8769) == {0x9003: "2020:01:02 03:04:05"}
    assert IptcImagePlugin.getiptcinfo(image).keys() == {(2, 0), (2, 116)}
    assert b"<dc:creator>" in back and b'xmp:CreateDate="2020-01-02"' in back
    assert not any(secret in back for secret in (b"Hometown", b"GPS", b"note", b"ftyp", b"maker"))


def test_a_choice_in_python(codec):
    with pytest.warns(Notice, match="video"):
        kept = files.parts(codec.encode(jpeg(), keep_metadata=["location"])).metadata
    assert all(
        b"Hometown" in kept[name] and b"Studio" not in kept[name] for name in ("xmp", "iptc")
    )
    with pytest.raises(NicError, match="no metadata called 'gps'"):
        codec.encode(jpeg(), keep_metadata="gps")


def test_an_edit_of_the_exif_is_honoured(codec):
    image = Image.open(io.BytesIO(jpeg()))
    del image.getexif()[0x8825]
    kept = Image.Exif()
    kept.load(files.parts(codec.encode(image, keep_metadata=True)).metadata["exif"])
    assert kept.keys() == {271, 315, 0x8769}


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_gain_map_is_kept_by_default_and_turned_with_its_picture(round_trip, orientation):
    gains = np.tile(np.arange(0, 256, 8, dtype=np.uint8), (24, 1))
    gain_map = saved(Image.fromarray(gains), "JPEG", xmp=GAINS, exif=exif_of(), quality=95).read()
    primary = saved(Image.fromarray(photo(48, 64)), "JPEG", exif=exif_of(orientation)).read()
    back = round_trip(segments.with_gain_map(primary, gain_map), "jpg")
    image = Image.open(io.BytesIO(back))
    entry = image._getmp()[0xB002][1]
    second = Image.open(io.BytesIO(back[image.info["mpoffset"] + entry["DataOffset"] :]))
    assert gap(np.asarray(second), gains if orientation == 1 else np.rot90(gains, -1)) <= 3
    assert second.info["xmp"] == GAINS and b"Studio" not in back
    assert b'Item:Length="%d"' % entry["Size"] in image.info["xmp"]


def test_a_heifs_video_is_kept_and_a_gain_map_that_cannot_be_read_is_refused(codec):
    pillow_heif.register_heif_opener()
    data = saved(Image.fromarray(photo(48, 64)), "HEIF").read()
    data += struct.pack(">I4s", 8 + len(VIDEO), b"mpvd") + VIDEO
    assert files.parts(codec.encode(data, keep_metadata=True)).parts == {"trailer": VIDEO}
    data = saved(Image.fromarray(photo(48, 64)), "AVIF", xmp=XMP).read()
    with pytest.raises(NicError, match="gain map that cannot be read"):
        codec.encode(data.replace(b"XMP\0application/", b"tmap\0pplication/"))


@pytest.mark.parametrize("transparency", [None, 2, b"\0\x80"])
@pytest.mark.parametrize("third", [(9, 9, 200), (200, 0, 0)])
def test_labels_keep_their_indices_and_palette(round_trip, tmp_path, third, transparency):
    labels = Image.fromarray(photo(40, 40)[..., 0] // 64)
    labels.putpalette([0, 0, 0, 200, 0, 0, *third, 7, 7, 7, 1, 2, 3])
    options = {} if transparency is None else {"transparency": transparency}
    data = round_trip(saved(labels, **options).read(), "png", "--lossless")
    for back in Image.open(io.BytesIO(data)), Image.open(tmp_path / "a.nic"):
        assert (back.mode, back.tobytes()) == ("P", labels.tobytes())
        assert (back.getpalette(), back.info.get("transparency")) == (
            labels.getpalette(),
            transparency,
        )


@pytest.mark.parametrize("suffix", ["png", "webp", "avif"])
def test_a_gray_profile_shows_the_same_in_any_format(round_trip, suffix):
    profile = icc.write(None, [icc.power(1.8)])
    source = saved(Image.new("L", (16, 16), 100), icc_profile=profile).read()
    back = Image.open(io.BytesIO(round_trip(source, suffix)))
    if own := back.info.get("icc_profile"):
        back = ImageCms.profileToProfile(
            back, io.BytesIO(own), ImageCms.createProfile("sRGB"), 1, "RGB"
        )
    assert abs(back.convert("L").getpixel((8, 8)) - 119) <= 1
