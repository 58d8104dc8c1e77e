"""Import this, and `Image.open("a.nic")` and `image.save("a.nic", quality=60)` work.

`save` also takes `bpp`, `max_bytes` and `keep_metadata`, as `nicrun.encode` does, and
`icc_profile`. Pillow's callers expect OSError, so a refusal here is both that and a NicError.
"""

from collections.abc import Iterator as _Iterator
from contextlib import contextmanager as _contextmanager
from typing import IO as _IO
from typing import Any as _Any

from PIL import Image as _Image
from PIL import ImageFile as _ImageFile

from . import _errors, _limits
from ._codec import api as _api
from ._format import container as _container
from ._images import reading as _reading
from ._images import writing as _writing

__all__: list[str] = []


class _PluginError(_errors.NicError, OSError):
    pass


@_contextmanager
def _as_os_error() -> _Iterator[None]:
    try:
        yield
    except _errors.NicError as error:
        raise _PluginError(str(error)) from None


class _NicImageFile(_ImageFile.ImageFile):
    format = "NIC"
    format_description = "nic learned image codec"

    def _open(self) -> None:
        assert self.fp
        with _as_os_error():
            header = _container.unpack(self.fp.read(), _limits.MAX_PIXELS, partial=True).header
        self._size = header.width, header.height
        self._mode = ("L" if header.gray else "RGB") + "A" * header.alpha
        for name, value in _writing.image_info(header.metadata).items():
            self.info[name] = value
        self.tile = [_ImageFile._Tile("nic", (0, 0, *self._size), 0, None)]


class _Decoder(_ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: _Any) -> tuple[int, int]:
        assert self.fd
        with _as_os_error():
            pixels = _api.shared().decode(self.fd.read(), partial=_ImageFile.LOAD_TRUNCATED_IMAGES)
        self.set_as_raw(pixels.tobytes())
        return -1, 0


def _save(image: _Image.Image, file: _IO[bytes], filename: str | bytes) -> None:
    options = image.encoderinfo
    with _as_os_error():
        picture = _reading.load(image, _limits.MAX_PIXELS, options.get("keep_metadata", False))
        if "icc_profile" in options and image.mode != "CMYK":
            picture.metadata["icc"] = options["icc_profile"] or b""
        rate = (options.get(name) for name in ("quality", "bpp", "max_bytes"))
        file.write(_api.shared()._encode(picture, *rate))


_Image.register_open("NIC", _NicImageFile, lambda head: head.startswith(_container.MAGIC))
_Image.register_decoder("nic", _Decoder)
_Image.register_save("NIC", _save)
_Image.register_extension("NIC", ".nic")
