"""Import this, and `Image.open("a.nic")` and `image.save("a.nic", quality=60)` work.

`save` stores the pixels as they lie, and takes `lossless`, `icc_profile`, `exif`, `xmp` and `dpi`,
as Pillow's own writers do. It also takes `bpp`, `max_bytes`, `effort`, `tune` and `keep_metadata`,
as `nicrun.encode` does. Pillow's callers expect OSError, so a refusal is both that and a NicError.
"""

import io as _io
from collections.abc import Iterator as _Iterator
from contextlib import contextmanager as _contextmanager
from typing import IO as _IO
from typing import Any as _Any

from PIL import Image as _Image
from PIL import ImageFile as _ImageFile

from . import _about, _errors, _limits
from ._codec import api as _api
from ._format import container as _container
from ._images import metadata as _metadata
from ._images import reading as _reading

__all__: list[str] = []
_RESERVED = (
    "icc_profile",
    "exif",
    "xmp",
    "dpi",
    "transparency",
    "gamma",
    "chromaticity",
    "bit_depth",
)


class _PluginError(_errors.NicError, OSError):
    pass


@_contextmanager
def _as_os_error() -> _Iterator[None]:
    try:
        yield
    except _errors.NicError as error:
        raise _PluginError(str(error), error.code) from None


class _NicImageFile(_ImageFile.ImageFile):
    format = "NIC"
    format_description = "nic learned image codec"

    def _open(self) -> None:
        assert self.fp
        self._data: bytes | None = self.fp.read()
        with _as_os_error():
            header, metadata = _container.unpack(self._data, _limits.MAX_PIXELS, partial=True)
        self._size = header.width, header.height
        self._mode = ("L" if header.gray else "RGB") + "A" * header.alpha
        self.text = _metadata.texts_in(metadata)
        # A text never stands in for what Pillow itself looks for under that name.
        self.info.update((key, text) for key, text in self.text.items() if key not in _RESERVED)
        self.info.update(_metadata.for_pillow(metadata).items())

    def verify(self) -> None:
        if self._data is not None:
            with _as_os_error():
                _container.unpack(self._data, _limits.MAX_PIXELS)
        super().verify()

    def load(self) -> _Any:
        if self._data is not None:
            with _as_os_error():
                pixels = _api.shared().decode(self._data, partial=_ImageFile.LOAD_TRUNCATED_IMAGES)
            if self.fp and self._exclusive_fp:
                self.fp.close()
            self.fp, self._data = _io.BytesIO(pixels.data), None
            self.tile = [("raw", (0, 0, *self.size), 0, self.mode)]  # type: ignore[list-item]
        return super().load()

    def load_seek(self, pos: int) -> None:
        """Having this keeps Pillow from mapping the file, and its parser from decoding early."""


def _given_metadata(image: _Image.Image, kept: dict[str, bytes]) -> None:
    """What the caller gives takes the place of the image's own, even if it is empty."""
    options = image.encoderinfo
    if "exif" in options and "xmp" not in options and b"GPS" in kept.get("xmp", b""):
        _errors.notify("the image's XMP holds a location too, so with exif= it is left out")
        del kept["xmp"]
    for option, name in (("icc_profile", "icc"), ("exif", "exif"), ("xmp", "xmp")):
        if option in options and not (name == "icc" and image.mode in ("CMYK", "LAB")):
            kept[name] = _metadata.as_bytes(options[option] or b"")
    if "dpi" in options:
        kept["resolution"] = _metadata.pack_resolution(options["dpi"]) or b""
        if options["dpi"] and not kept["resolution"]:
            raise _errors.NicError(f"dpi must be two numbers above 1, not {options['dpi']!r}")


def _save(image: _Image.Image, file: _IO[bytes], filename: str | bytes) -> None:
    options = image.encoderinfo
    with _as_os_error():
        keep = options.get("keep_metadata", False)
        picture = _reading.load(image, _limits.MAX_PIXELS, keep, turn=False)
        _given_metadata(image, picture.metadata)
        lossless = None if options.get("lossless") is None else bool(options["lossless"])
        # For Pillow's WebP, a quality beside `lossless` only says how hard to try.
        quality = None if lossless else options.get("quality")
        size = options.get("bpp"), options.get("max_bytes")
        care = options.get("effort", 1), options.get("tune")
        request = _api.Request(quality, *size, None, lossless, *care)
        file.write(_api.shared()._encode(picture, request))


_Image.register_open("NIC", _NicImageFile, lambda head: head.startswith(_about.MAGIC))
_Image.register_save("NIC", _save)
_Image.register_extension("NIC", ".nic")
_Image.register_mime("NIC", "image/x-nic")
