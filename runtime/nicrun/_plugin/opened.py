"""A .nic file as one of Pillow's images."""

from typing import Any

from PIL import Image, ImageFile

from .._codec import api, frames
from .._codec.decoding import View
from .._format import container
from .._images import as_pillow, metadata, segments
from .._limits import MAX_PIXELS
from . import as_os_error

# A text never stands in for what Pillow itself looks for under that name.
_RESERVED = (
    *("icc_profile", "exif", "xmp", "dpi", "transparency", "gamma", "chromaticity", "bit_depth"),
    *("duration", "loop", "photoshop", "aux", "primary", "mp"),
)
_DEEP_MODES = {"uint16": "I;16", "float32": "F"}  # Pillow has those only for gray.


class NicImageFile(ImageFile.ImageFile):
    format = "NIC"
    format_description = "nic learned image codec"

    def _open(self) -> None:
        assert self.fp
        self._take(self.fp.read(), 0)

    def _take(self, data: bytes, index: int) -> None:
        self._data = data
        with as_os_error():
            self._album = container.Album(data, MAX_PIXELS, partial=True)
        self.n_frames = len(self._album)
        self.is_animated = self.n_frames > 1
        self._turn_to(index)

    def _turn_to(self, index: int) -> None:
        with as_os_error():
            self._index, self._file = index, self._album[index]
        header, depth = self._file.header, frames.depth_of(self._file)
        deep_mode = depth and header.channels == 1 and _DEEP_MODES.get(depth.dtype)
        self._view, self._im, self.palette = View(deep=bool(deep_mode)), None, None
        kept = frames.metadata_of(self._file, self._view)
        self._size = header.width, header.height
        self._mode = deep_mode or ("L" if header.gray else "RGB") + "A" * header.alpha
        self.text = metadata.texts_in(kept)
        self.info = {key: text for key, text in self.text.items() if key not in _RESERVED}
        self.info.update(metadata.for_pillow(kept).items())
        self.info.update((n, kept[n]) for n in ("gain_map", "trailer", "segments") if n in kept)
        if "iptc" in kept:
            self.info["photoshop"] = {segments.IPTC_RESOURCE: kept["iptc"]}
        if self._album.plays is not None:
            self.info.update({"duration": header.milliseconds, "loop": self._album.plays}.items())
        if "palette" in kept and not self.is_animated:
            self._mode = "P"

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._turn_to(frame)

    def tell(self) -> int:
        return self._index

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode at the smallest scale that is no smaller than `size`."""
        if not size or self._im is not None or self._view.scale > 1 or self.mode == "P":
            return None
        width, height = self.size
        room = min(width // max(size[0], 1), height // max(size[1], 1), 16)
        scale = 1 << max(room.bit_length() - 1, 0)
        self._view = self._view._replace(scale=scale)
        self._size = -(-width // scale), -(-height // scale)
        return self.mode, (0, 0, width / scale, height / scale)

    def verify(self) -> None:
        with as_os_error():
            container.Album(self._data, MAX_PIXELS)
        super().verify()

    def load(self) -> Any:
        if self._im is None:
            with as_os_error():
                if not self._album.complete and not ImageFile.LOAD_TRUNCATED_IMAGES:
                    container.Album(self._data, MAX_PIXELS)
                frame, _ = frames.decoded(api.shared(), self._file, self._view)
            made = (as_pillow.with_palette if self.mode == "P" else as_pillow.image_of)(frame)
            made.load()
            self.im, self._mode, self.palette = made.im, made.mode, made.palette
            self.readonly = made.readonly
            self.info.update(made.info)
            if self.fp and self._exclusive_fp:
                self.fp.close()
            self.fp = None
        return Image.Image.load(self)

    def load_seek(self, pos: int) -> None:
        """Having this keeps Pillow's parser from decoding early."""

    def __getstate__(self) -> list[Any]:
        return [*super().__getstate__(), self._data, self._index]

    def __setstate__(self, state: list[Any]) -> None:
        self._min_frame = 0
        self._take(*state[-2:])
        self.fp, self._exclusive_fp, self.filename = None, False, ""
        super().__setstate__(state[:-2])
