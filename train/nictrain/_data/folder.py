"""Crops from a folder tree of any size. A batch depends only on the seed, the step and the rank."""

import os
import warnings
import zlib
from collections import Counter, OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from PIL import Image, UnidentifiedImageError
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from .._errors import NicTrainError
from .._recipes.table import Settings
from . import augment, generated, hard

_HELD_OUT_SHARE, _MAX_HELD_OUT, _VALIDATION_SIDE = 0.04, 24, 384
_CACHE_BYTES = 2 << 30  # Of decoded pictures, for all the workers of a process.
_MAX_REDRAWS = 200
_GRAPHICS = "graphics"  # The name of a folder whose pictures are no photos.
DULL_TRIES, DULL = 3, 1.0  # A dull crop's neighbours differ by fewer levels than this.
UNREADABLE = "unreadable"


def _open(path: Path) -> Image.Image:
    Image.init()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Image.open(path, formats=[kind for kind in Image.ID if kind != "EPS"])


def pixels_in(path: Path) -> int:
    try:
        with _open(path) as image:
            return image.width * image.height
    except Exception:  # As in `read`.
        return 0


def read(path: Path) -> np.ndarray | None:
    """RGB uint8, or None if the file is damaged."""
    try:
        with _open(path) as image:
            if not image.mode.startswith(("I", "F")):
                plain = image.convert("RGBA") if image.has_transparency_data else image
                return np.asarray(plain.convert("RGB"))
            values = np.nan_to_num(np.asarray(image, np.float32))
            top = max(1.0 if image.mode == "F" else 65535.0, values.max())
            return np.repeat(
                (values.clip(0) * (255 / top)).round().astype(np.uint8)[..., None], 3, 2
            )
    except Exception:  # Pillow's plugins raise nearly every kind.
        return None


@dataclass(frozen=True)
class Folder:
    training: list[Path]
    validation: list[Tensor]  # Centre crops, uint8 (3, H, W).
    skipped: Counter[str]

    @classmethod
    def scan(cls, root: Path, crop: int, align: int) -> "Folder":
        if not root.is_dir():
            raise NicTrainError(f"{root}: there is no such folder")
        skipped: Counter[str] = Counter()
        usable = []
        for path in _files(root):
            if fault := _fault(path, crop):
                skipped[fault] += 1
            else:
                usable.append(path)
        # By a hash of the name, so that adding files moves few across the split.
        usable.sort(key=lambda path: (zlib.crc32(os.fsencode(path.relative_to(root))), path))
        wanted = min(_MAX_HELD_OUT, max(1, round(_HELD_OUT_SHARE * len(usable))))
        validation: list[Tensor] = []
        while usable and len(validation) < wanted:
            picture = read(usable.pop())
            if picture is None:
                skipped[UNREADABLE] += 1
            else:
                validation.append(_centre(picture, max(crop, _VALIDATION_SIDE), align))
        folder = cls(usable, validation, skipped)
        if not usable:
            raise NicTrainError(
                f"{root} needs at least two images of {crop}x{crop} or more; it has {folder}"
            )
        return folder

    def __str__(self) -> str:
        skipped = ", ".join(f"{count} {why}" for why, count in sorted(self.skipped.items()))
        held = len(self.validation)
        return f"{len(self.training)} images to train on, {held} held out; skipped: {skipped or 0}"


def _files(root: Path) -> Iterator[Path]:
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        folders[:] = [] if real in seen else sorted(f for f in folders if not f.startswith("."))
        if real not in seen:
            yield from (Path(folder, name) for name in names)
        seen.add(real)


def _fault(path: Path, crop: int) -> str | None:
    if not path.is_file():
        return UNREADABLE
    try:
        with _open(path) as image:
            return "too small" if min(image.size) < crop else None
    except UnidentifiedImageError:
        return UNREADABLE if path.suffix.lower() in Image.registered_extensions() else "not images"
    except Exception:  # As in `read`.
        return UNREADABLE


def _centre(picture: np.ndarray, side: int, align: int) -> Tensor:
    height, width = (min(size, side) // align * align for size in picture.shape[:2])
    top, left = (picture.shape[0] - height) // 2, (picture.shape[1] - width) // 2
    return torch.from_numpy(picture[top : top + height, left : left + width].copy()).permute(
        2, 0, 1
    )


class Batches(Dataset[tuple[Tensor, list[str]]]):
    """Item `step` is uint8 (B, crop, crop, 3), and the files newly found to be damaged."""

    def __init__(self, paths: list[Path], settings: Settings, rank: int, workers: int = 0) -> None:
        self._settings, self._rank, self._workers = settings, rank, workers
        apart = {path for path in paths if settings.graphics_share and _GRAPHICS in path.parts}
        self.graphics = [path for path in paths if path in apart]
        self.photos = [path for path in paths if path not in apart] or paths
        self._cache: OrderedDict[Path, np.ndarray] = OrderedDict()
        self._cached_bytes = 0
        self._damaged: set[Path] = set()

    def starting_at(self, step: int) -> Iterator[tuple[Tensor, list[str]]]:
        steps = range(step, 1 << 40)
        return iter(DataLoader(self, None, sampler=steps, num_workers=self._workers))

    def __getitem__(self, step: int) -> tuple[Tensor, list[str]]:
        s = self._settings
        random = np.random.default_rng([s.seed, step, self._rank])
        known = set(self._damaged)
        crops = [self._crop(random) for _ in range(max(1, s.batch // s.zoom**2))]
        return torch.from_numpy(np.stack(crops)), [str(path) for path in self._damaged - known]

    def made_up(self, count: int) -> list[np.ndarray]:
        """Crops of the made-up kinds alone, in their proportions."""
        s, side = self._settings, self._settings.crop * self._settings.zoom
        random = np.random.default_rng([s.seed, self._rank])
        kinds = generated.crop, hard.crop, lambda photo, random: augment.synthetic(side, random)
        shares = np.array([s.generated_share, s.hard_share, augment.synthetic_share(s.augment)])
        return [
            kinds[random.choice(len(kinds), p=shares / shares.sum())](
                augment.flip(self._draw(self.photos, random), side, random), random
            )
            for _ in range(count)
        ]

    def _crop(self, random: np.random.Generator) -> np.ndarray:
        s, side = self._settings, self._settings.crop * self._settings.zoom
        graphic = s.graphics_share and self.graphics and random.random() < s.graphics_share
        cut = {"flip": augment.flip, "full": augment.full, "varied": augment.varied}[s.augment]
        for _ in range(DULL_TRIES if graphic else 1):  # Most of a graphic is blank.
            crop = cut(self._draw(self.graphics if graphic else self.photos, random), side, random)
            if not graphic or np.abs(np.diff(crop[..., 1].astype(np.int16))).mean() > DULL:
                break
        if s.hard_share and random.random() < s.hard_share:
            return hard.crop(crop, random)
        made_up = s.generated_share and random.random() < s.generated_share
        return generated.crop(crop, random) if made_up else crop

    def _draw(self, paths: list[Path], random: np.random.Generator) -> np.ndarray:
        for _ in range(_MAX_REDRAWS):
            path = paths[random.integers(len(paths))]
            if path in self._cache:
                self._cache.move_to_end(path)
                return self._cache[path]
            picture = None if path in self._damaged else read(path)
            if picture is None or min(picture.shape[:2]) < self._settings.crop:
                self._damaged.add(path)
                continue
            self._cache[path] = picture
            self._cached_bytes += picture.nbytes
            while self._cached_bytes > _CACHE_BYTES // max(1, self._workers):
                self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes
            return picture
        raise NicTrainError("nearly all of the training images are damaged or gone")
