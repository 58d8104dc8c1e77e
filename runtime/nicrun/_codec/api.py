"""The public Codec."""

import functools
import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from .. import _backends
from .._backends.cpu import default_threads
from .._errors import NicError, notify, reason
from .._format import bundle as _bundle
from .._format import container, family
from .._format import quality as _quality
from .._images.choices import Keep
from .._images.depth import Depth
from .._limits import MAX_PIXELS
from .._system import forking, shutdown
from . import decoding
from .decoding import View, view_of
from .model import Model
from .request import Progress, Request, whole

# numpy and Pillow are imported where they are used, as the decode command needs little of them.
if TYPE_CHECKING:
    import numpy as np

    from .._images.picture import Picture
    from .._images.reading import Source

_PROMISED = 0.97  # Of a size that is asked for.
Bytes = bytes | bytearray | memoryview
Encoded = Bytes | str | os.PathLike[str] | IO[bytes]
_MOST_WORKERS = 16


class Codec:
    """A model, loaded and kept warm. One Codec may be used from several threads.

    Args:
        bundle: a folder, a family or a pack that `nicexport` wrote. With None, the shipped model
            encodes, and a file is decoded by the bundle with its model id: a shipped one, or one
            in NIC_BUNDLE_PATH. Lossless files, and a shipped model's, decode with any bundle.
        backend: "auto", "cpu", "cuda", "nvrtc" or "tensorrt". One asked for by name never falls
            back.
        threads: CPU threads for each graph. None is every core, up to eight.
        decoder: one of the bundle's decoders, such as "fast" or "best". None is its default.
        max_pixels: larger pictures and files are refused.
        priors: where they run if there is a GPU: "gpu", or "cpu" beside the coder. "auto" takes
            the quicker of those that work.
    """

    @shutdown.awaited
    def __init__(
        self,
        bundle: str | os.PathLike[str] | None = None,
        backend: str = "auto",
        threads: int | None = None,
        *,
        decoder: str | None = None,
        max_pixels: int = MAX_PIXELS,
        priors: str = "auto",
    ) -> None:
        if not isinstance(bundle, str | os.PathLike | None):
            raise NicError(f"the bundle must be a path, not {type(bundle).__name__}")
        if backend not in _backends.NAMES:
            raise NicError(f"there is no backend {backend!r}; use {', '.join(_backends.NAMES)}")
        if priors not in _backends.PLACEMENTS:
            raise NicError(f"priors must be auto, cpu or gpu, not {priors!r}")
        self._bundle, self._backend, self._decoder = bundle, backend, decoder
        self._priors = priors
        self._threads = None if threads is None else whole("threads", threads, 1024)
        self._max_pixels = whole("max_pixels", max_pixels, 1 << 48)
        self._models: dict[Path, Model] = {}
        self._readers: dict[str, Model] = {}  # The same, by the ids in files.
        self._path = _bundle.DEFAULT if bundle is None else Path(bundle).absolute()
        self._members = family.members(self._path)
        # The shipped model waits for a file that needs it, unless there is something to check.
        searched = bundle is None and os.environ.get("NIC_BUNDLE_PATH")
        if bundle is not None or (decoder and not searched):
            self._model.decoder(decoder)
        elif priors == "gpu" or (backend != _backends.AUTO and _backends.KINDS[backend].needs_gpu):
            self._model.decoder(None)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process gets the settings, and loads the model for itself."""
        make = functools.partial(
            Codec, decoder=self._decoder, max_pixels=self._max_pixels, priors=self._priors
        )
        return make, (self._bundle and self._path, self._backend, self._threads)

    def encode(
        self,
        image: "Source",
        quality: float | None = None,
        *,
        bpp: float | None = None,
        max_bytes: int | None = None,
        lmbda: float | None = None,
        keep_metadata: Keep = False,
        lossless: bool | None = None,
        effort: int = 1,
        tune: str | None = None,
        alpha_quality: float = 100,
    ) -> bytes:
        """Compress an image file (a path, bytes or a file object), a PIL image or an array.

        An array is (H, W) or (H, W, 1 to 4), of uint8, uint16, int16 or floats with white at 1.

        Give at most one of: `quality`, from 0 to 100 (the default is 70); `bpp` or `max_bytes`,
        which the whole file never exceeds; `lmbda`, the model's own rate-distortion weight.
        The frames, the depth, the colour space and a gain map are always kept. Other metadata needs
        `keep_metadata`: True, or some of "credit", "captions", "dates", "camera" and "location".
        Alpha is exact, unless `alpha_quality` is under 100.

        With `lossless=True`, every pixel comes back, and with False the model is always used. By
        default, a shipped model gives way wherever the lossless file is no larger than its own.

        An `effort` of 2 to 5 refines the symbols for this picture, which takes seconds to minutes.
        The file is then smaller and no worse or, where a size is given, better.

        `tune` picks the shipped weights: "perceptual", the default, or "psnr". A bundle of your
        own has one set, so there it may only name that.

        A model of more bands than colours takes an array (H, W, bands) of uint8, uint16 or
        float32, or a .npy file of one. `decode` then gives the same type.
        """
        request = Request(quality, bpp, max_bytes, lmbda, lossless, effort, tune, alpha_quality)
        with forking.put_off():
            from .._images import bands, reading
        if self._bands:
            return self._encode(bands.load(image, self._bands, self._max_pixels), request)
        return self._encode(reading.load(image, self._max_pixels, keep_metadata), request)

    @shutdown.awaited
    def decode(
        self,
        data: Encoded,
        *,
        partial: bool = False,
        target_ms: float | None = None,
        scale: int = 1,
        region: Sequence[int] | None = None,
        frame: int = 0,
        deep: bool = False,
    ) -> "np.ndarray":
        """Decompress a file's bytes, a path or a file object to uint8: (H, W) or (H, W, 2 to 4).

        With `partial`, a file that was cut short gives the picture that has arrived. With
        `target_ms`, the decoder is the best one that takes no longer than that on this device.

        A `scale` of 2, 4, 8 or 16 gives a picture so many times smaller, rounded up. `region` is
        the left, top, width and height of a part of that picture. `frame` counts from 0. With
        `deep`, a picture that has more than 8 bits comes in its own type, range and colour space.
        """
        with forking.put_off():
            import numpy as np
        file = self._album(data, partial).frame(frame)
        pixels = np.asarray(self._pixels(file, target_ms, view_of(scale, region, deep))[0])
        if deep and (depth := file.parts.get("depth")):
            return Depth.of(depth).in_its_type(pixels)
        return pixels

    def decode_batch(
        self, files: Iterable[Encoded], *, workers: int | None = None
    ) -> "list[np.ndarray]":
        """`decode` for each file, in order, with `workers` files under way at once.

        Each has its own core for the coder, so a GPU has work while others are being read. None is
        every core, up to sixteen. If a file is refused, the error says which.
        """
        if isinstance(files, Bytes | str | os.PathLike):
            raise NicError("expected a list of files; for one file, use decode")
        count = (
            default_threads(_MOST_WORKERS) if workers is None else whole("workers", workers, 1024)
        )

        def decode(index: int, data: Encoded) -> "np.ndarray":
            try:
                return self.decode(data)
            except NicError as error:
                raise NicError(f"file {index} of the batch: {error}", error.code) from None

        with forking.put_off():
            from concurrent.futures import ThreadPoolExecutor
        waiting = iter(files)
        first = [decode(0, data) for data in itertools.islice(waiting, 1)]  # It loads the model.
        with ThreadPoolExecutor(count, "nicrun") as pool:
            return [*first, *pool.map(decode, itertools.count(1), waiting)]

    @shutdown.awaited
    def decode_to_device(self, data: Encoded) -> Any:
        """As `decode`, but the picture stays on the GPU, for PyCUDA, CuPy or PyTorch to take.

        The result has `__cuda_array_interface__`, and owns its memory.
        """
        from . import on_device

        file = self._unpack(data).header
        if file.model_id is None:
            return on_device.upload(self._model.backend, decoding.lossless(file))
        return self._model_for(file.model_id).decode(file, self._decoder, None, on_device.decode)

    @property
    def _model(self) -> Model:
        """The one that encodes by default."""
        return self._tuned(None)

    @property
    def _bands(self) -> int:
        return 0 if self._bundle is None else self._model.bundle.manifest.bands

    def _tuned(self, tune: str | None, quality: float | None = None) -> Model:
        if self._members:
            return self._at(family.at(self._members, _quality.stored_or_default(quality)))
        return self._at(_bundle.TUNED[tune] if tune and self._bundle is None else self._path)

    def _at(self, path: Path) -> Model:
        return self._models.get(path) or self._load(_bundle.Bundle(path))

    def _load(self, bundle: _bundle.Bundle) -> Model:
        if bundle.path not in self._models:
            model = Model(bundle, self._backend, self._priors, self._threads, self._decoder)
            self._models.setdefault(bundle.path, model)
        return self._models[bundle.path]

    @shutdown.awaited
    def _encode(
        self, picture: "Picture", request: Request, progress: Progress = lambda done, total: None
    ) -> bytes:
        with forking.put_off():
            from . import albums
        if request.lossless and self._bands:
            raise NicError("there is no lossless file of bands; leave out lossless")
        may_be_exact = request.lossless is None and self._bundle is None
        data = albums.encode(
            picture, request, functools.partial(self._by_a_model, progress), may_be_exact
        )
        limit = request.limit(sum(frame.pixel_count for frame in (picture, *picture.later)))
        is_at_the_top = limit and self._unpack(data).header.quality == _quality.TOP
        if limit and is_at_the_top and len(data) < _PROMISED * limit:
            notify(f"quality 100 takes only {len(data):,} of the {limit:,} bytes allowed")
        return data

    def _by_a_model(
        self, progress: Progress, picture: "Picture", request: Request, limit: int | None
    ) -> bytes:
        if not self._members:
            return self._lossy(self._tuned(request.tune), picture, request, limit, progress)
        if request.lmbda is not None:
            raise NicError("a family does not know its lambdas; give a quality or a size")
        any_rate = replace(request, quality=None, bpp=None, max_bytes=None)
        if limit is None:
            return self._lossy(
                self._tuned(None, request.quality), picture, any_rate, None, progress
            )
        for member in reversed(self._members):
            data = self._lossy(self._at(member), picture, any_rate, None, progress)
            if len(data) <= limit:
                return data
        cause = f"{limit:,} bytes is too few: the family's lowest rate takes {len(data):,}"
        raise NicError(cause, "TOO_FEW_BYTES")

    def _lossy(
        self,
        model: Model,
        picture: "Picture",
        request: Request,
        limit: int | None,
        progress: Progress,
    ) -> bytes:
        with forking.put_off():
            from . import encoding
        manifest, backend = model.bundle.manifest, model.encoder()
        request.check_against(manifest)
        picture = picture.in_gray() if manifest.gray else picture
        may_be_exact = request.lossless is None and _bundle.is_shipped(manifest.model_id)
        quality = request.stored_quality(manifest)
        data = encoding.encode(
            backend, picture, quality, limit, may_be_exact, self._max_pixels, request.may_layer
        )
        file = container.unpack(data, self._max_pixels).header
        if file.model_id and not file.bare and request.effort > 1:
            with forking.put_off():
                from .effort import refined
            steps = encoding.Steps(backend, picture, file.quality, file.layers())
            data = refined(steps, self._threads, len(data), request.effort, limit, progress)
        model.backend.settle()
        return data

    def _album(self, data: Encoded, partial: bool = False) -> container.Album:
        return container.Album(_bytes_of(data), self._max_pixels, partial)

    def _unpack(self, data: Encoded, partial: bool = False) -> container.File:
        return self._album(data, partial)[0]

    def _pixels(
        self, file: container.File, target_ms: float | None, view: View = decoding.WHOLE
    ) -> tuple[memoryview, str]:
        """With a word on how they were made."""
        if target_ms is not None:
            if self._decoder is not None:
                raise NicError("give either a decoder or a target time, not both")
            target_ms = _quality.number("target_ms", target_ms, 1e-6, 1e12)
        if file.header.model_id is None:
            return decoding.lossless(file.header, view), "lossless"
        return self._model_for(file.header.model_id).decode(
            file.header,
            self._decoder,
            target_ms,
            lambda d: (d.pixels(view), f"decoder {d.decoder.name}"),
        )

    def _model_for(self, model_id: str) -> Model:
        """A shipped model's files decode whatever bundle was named."""
        if model_id not in self._readers:
            loaded = [m for m in list(self._models.values()) if m.bundle.manifest.reads(model_id)]
            roots = None if self._bundle is None else [self._path] * bool(self._members)
            bundle = loaded[0].bundle if loaded else _bundle.find(model_id, roots)
            if bundle is None:
                manifest = _bundle.Bundle((*self._members, self._path)[0]).manifest
                raise NicError(
                    f"the file needs model {model_id}, but this bundle is {manifest.model_id} "
                    f"({manifest.name}); give the right one with --bundle or NIC_BUNDLE_PATH",
                    "WRONG_MODEL",
                )
            self._readers[model_id] = self._load(bundle)
        return self._readers[model_id]


def _bytes_of(data: Encoded) -> bytes:
    if isinstance(data, str | os.PathLike):
        try:
            with Path(data).open("rb") as file:
                return container.read(file)
        except (OSError, ValueError) as error:
            raise NicError(f"cannot read {data}: {reason(error)}") from None
    content = data if isinstance(data, Bytes) or not hasattr(data, "read") else data.read()
    if not isinstance(content, Bytes):
        kinds = "a file's bytes, its path or a binary file object"
        raise NicError(f"expected {kinds}, not {type(content).__name__}")
    return bytes(content)


@functools.cache
def shared() -> Codec:
    """The Codec behind the module's functions and the Pillow plugin."""
    return Codec()
