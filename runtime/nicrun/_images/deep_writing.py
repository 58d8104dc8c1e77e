"""Write samples of more than 8 bits, in the formats that can hold them."""

import io
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import IO

import numpy as np
from PIL import Image

from . import deep_formats, iptc, metadata, plain_png, writing
from .decoded import Decoded
from .depth import Depth

Writer = Callable[[IO[bytes], Sequence[Decoded]], None]
_SRGB_PRIMARIES, _SRGB_TRANSFER = 1, 13


def writer_for(kind: str, described: Depth, kept: dict[str, bytes], channels: int) -> Writer | None:
    """None if the format cannot hold those samples with their colour space and this metadata."""
    if kind == "TIFF":
        return None if described.narrow else _tiff
    if described.dtype != "uint16":
        return None
    is_numbered = bool(described.transfer) or "icc" not in kept
    is_plain = "icc" not in kept and not described.narrow
    writers = {
        "PNG": _png,
        "PPM": _ppm if is_plain and channels % 2 else None,
        "JPEG2000": _jpeg_2000 if is_plain else None,
        "HEIF": None if described.narrow else _heif,
        "AVIF": _avif
        if is_numbered and not described.narrow and kept.keys().isdisjoint({"exif", "xmp"})
        else None,
    }
    return writers.get(kind)


def _samples(frame: Decoded) -> np.ndarray:
    samples = np.asarray(frame.pixels)
    return frame.depth.in_its_type(samples) if frame.depth else samples


def _png(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    ((_, kept, described, *_),), samples = frames, np.atleast_3d(_samples(frames[0]))
    assert described
    if described.is_hdr:  # Its profile only repeats the numbers.
        kept = {name: content for name, content in kept.items() if name != "icc"}
    tiny = writing.saved(Image.new("L", (1, 1)), "PNG", writing.options_for("PNG", kept))
    chunks = tiny[33 : tiny.rindex(b"IDAT") - 4]  # Those that Pillow writes for the metadata.
    if described.transfer:
        numbers = described.primaries, described.transfer, 0, not described.narrow
        chunks = plain_png.chunk(b"cICP", bytes(numbers)) + chunks
    if 0 < described.bits < 16:
        chunks = plain_png.chunk(b"sBIT", bytes([described.bits]) * samples.shape[2]) + chunks
    plain_png.write(file, samples.astype(">u2").view(np.uint8).data, 16, chunks)


def _ppm(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    samples = _samples(frames[0])
    writing.tell_of_losses("PPM", frames[0].metadata)
    file.write(b"P%d\n%d %d\n65535\n" % (3 + samples.ndim, samples.shape[1], len(samples)))
    file.write(samples.astype(">u2").data)


def _tiff(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    """Some pages may have 8 bits."""
    import tifffile

    size = sum(frame.pixels.nbytes for frame in frames)
    with tifffile.TiffWriter(encoded := io.BytesIO(), bigtiff=size > 1 << 31) as tiff:
        for frame in frames:
            samples, kept = _samples(frame), frame.metadata
            channels, tags = np.atleast_3d(samples).shape[2], {"xmp": 700, "iptc": iptc.TIFF_TAG}
            writing.tell_of_losses("TIFF of that depth", kept.keys() - {"icc", "resolution", *tags})
            across, down = metadata.resolution_in(kept) or (0, 0)
            tiff.write(
                samples,
                photometric="rgb" if channels > 2 else "minisblack",
                planarconfig="contig" if channels > 1 else None,
                extrasamples=["unassalpha"] * (1 - channels % 2),
                iccprofile=kept.get("icc"),
                resolution=(across, down) if across else None,
                extratags=[(tags[n], 7, None, x, False) for n, x in kept.items() if n in tags],
                metadata=None,
            )
    file.write(encoded.getbuffer())


def _avif(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    ((_, kept, described, *_),) = frames
    assert described
    writing.tell_of_losses("AVIF", kept.keys() - {"icc"})
    bits = 10 if described.bits <= 10 else 12
    samples = np.rint(_samples(frames[0]) * np.float32((2**bits - 1) / 65535)).astype(np.uint16)
    encode = deep_formats.codecs("an AVIF of more than 8 bits, unlike --depth 8,").avif_encode
    primaries, transfer = (
        described.primaries or _SRGB_PRIMARIES,
        described.transfer or _SRGB_TRANSFER,
    )
    file.write(
        encode(
            samples,
            95,
            bitspersample=bits,
            pixelformat="yuv444",
            primaries=primaries,
            transfer=transfer,
        )
    )


def _heif(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    ((_, kept, described, *_),), samples = frames, np.atleast_3d(_samples(frames[0]))
    assert described
    options = writing.options_for("HEIF", kept) | {"quality": 95, "chroma": 444}
    if described.transfer:
        options |= {
            "color_primaries": described.primaries,
            "transfer_characteristics": described.transfer,
        }
        options.pop("icc_profile", None)
    mode = ("L", "LA", "RGB", "RGBA")[samples.shape[2] - 1] + ";16"
    library, encoded = import_module("pillow_heif"), io.BytesIO()
    library.encode(mode, samples.shape[1::-1], samples.tobytes(), encoded, **options)
    file.write(encoded.getbuffer())


def _jpeg_2000(file: IO[bytes], frames: Sequence[Decoded]) -> None:
    writing.tell_of_losses("JPEG2000", frames[0].metadata)
    encode = deep_formats.codecs("a JPEG 2000 of 16 bits, unlike --depth 8,").jpeg2k_encode
    file.write(encode(_samples(frames[0]), codecformat="jp2"))
