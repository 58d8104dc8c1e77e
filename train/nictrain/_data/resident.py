"""Crops that a GPU makes for itself, from pictures that stay in its memory.

They vary as those of `augment.py` do. A batch takes nothing from the host, and waits for nothing.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from .._errors import NicTrainError
from .._recipes.table import Settings
from . import augment
from .folder import DULL, DULL_TRIES, Batches, pixels_in, read

_MADE_UP = 1024  # The host draws so many made-up crops, once.
_LOBES = 3  # Of the Lanczos filter.


def fits(paths: Sequence[Path], room: int) -> bool:
    """Whether the pictures take no more than so many bytes."""
    return all(3 * total <= room for total in itertools.accumulate(map(pixels_in, paths)))


def batches_for(
    device: torch.device, paths: list[Path], settings: Settings, rank: int, workers: int
) -> "Batches | ResidentBatches":
    """The host makes the crops, unless the pictures fit in a quarter of a GPU's memory."""
    host = Batches(paths, settings, rank, workers)
    if device.type == "cuda" and fits(paths, torch.cuda.mem_get_info(device)[1] // 4):
        return ResidentBatches(host, settings, rank, device)
    return host


class ResidentBatches:
    """As `Batches`, with the crops on `device`."""

    def __init__(self, host: Batches, settings: Settings, rank: int, device: torch.device) -> None:
        self._settings, self._rank, self._side = settings, rank, settings.crop * settings.zoom
        s, self._damaged = settings, list[str]()
        made_up = min(1.0, s.generated_share + s.hard_share + augment.synthetic_share(s.augment))
        with ThreadPoolExecutor() as pool:
            photos, graphics = (self._read(paths, pool) for paths in (host.photos, host.graphics))
        groups = photos or graphics, graphics, host.made_up(_MADE_UP * bool(made_up))
        if not groups[0]:
            raise NicTrainError("all of the training images are damaged or gone")
        graphic = s.graphics_share * bool(graphics)
        shares = (1 - made_up) * (1 - graphic), (1 - made_up) * graphic, made_up
        pictures = [picture for group in groups for picture in group]
        starts = np.cumsum([0, *(picture.size // 3 for picture in pictures)])
        self._pixels = torch.empty(int(starts[-1]), 3, dtype=torch.uint8, device=device)
        for start, picture in zip(starts, pictures, strict=False):
            self._pixels[start : start + picture.size // 3] = torch.tensor(picture).view(-1, 3)
        kinds = [kind for kind, group in enumerate(groups) for _ in group]
        rows = [(at, *x.shape[:2], k) for at, x, k in zip(starts, pictures, kinds, strict=False)]
        self._table = torch.tensor(rows, device=device)
        chances = np.cumsum([shares[kind] / len(groups[kind]) for kind in kinds])
        self._bounds = torch.tensor(chances[:-1] / chances[-1], device=device).float()
        self._tries = DULL_TRIES if graphic else 1
        self._dice = torch.Generator(device)

    def _read(self, paths: Sequence[Path], pool: ThreadPoolExecutor) -> list[np.ndarray]:
        found = list(zip(paths, pool.map(read, paths), strict=True))
        self._damaged += [str(path) for path, picture in found if picture is None]
        return [augment.at_least(x, self._side) for _, x in found if x is not None]

    def starting_at(self, step: int) -> Iterator[tuple[Tensor, list[str]]]:
        return map(self.__getitem__, itertools.count(step))

    def __getitem__(self, step: int) -> tuple[Tensor, list[str]]:
        s = self._settings
        seed = np.random.SeedSequence([s.seed, step, self._rank]).generate_state(1)[0]
        self._dice.manual_seed(int(seed))
        count = max(1, s.batch // s.zoom**2)
        chosen = self._table[torch.bucketize(self._uniform(count), self._bounds)]
        places, graphic = self._places(chosen), chosen[:, 3] == 1
        for _ in range(self._tries - 1):  # Most of a graphic is blank.
            dull = graphic & (self._busyness(places) <= DULL)
            places = torch.where(dull[:, None], self._places(chosen), places)
        crops = self._cut(places)
        if s.augment != "flip":
            crops = self._toned(crops, chosen[:, 3] != 2)
        return crops.round().clamp(0, 255).byte(), self._damaged

    def _uniform(self, count: int, low: float = 0, high: float = 1) -> Tensor:
        return self._bounds.new_empty(count).uniform_(low, high, generator=self._dice)

    def _places(self, chosen: Tensor) -> Tensor:
        """(B, 3): a random square's first pixel, its picture's width, and its own."""
        (start, height, width, _), count = chosen.unbind(1), len(chosen)
        wide = torch.full_like(start, self._side)
        if self._settings.augment != "flip":
            scaled = (self._side * self._uniform(count, *augment.SCALES)).round().long()
            scaled = scaled.minimum(height).minimum(width)
            wide = torch.where(self._uniform(count) < augment.SCALED_SHARE, scaled, wide)
        top, left = (
            (self._uniform(count) * (size - wide + 1)).long().minimum(size - wide)
            for size in (height, width)
        )
        return torch.stack([start + top * width + left, width, wide], 1)

    def _read_at(self, places: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        lines = places[:, :1] + rows * places[:, 1:2]
        return self._pixels[lines[:, :, None] + columns[:, None]].float()

    def _busyness(self, places: Tensor) -> Tensor:
        """The mean difference between neighbours, along some of the rows."""
        along = torch.arange(self._side, device=places.device) * places[:, 2:] // self._side
        return self._read_at(places, along[:, ::4], along)[..., 1].diff().abs().mean((1, 2))

    def _cut(self, places: Tensor) -> Tensor:
        """(B, side, side, 3) in float, in a random orientation."""
        wide, count, side = places[:, 2], len(places), self._side
        varied = self._settings.augment != "flip"
        taken = torch.arange(
            math.ceil(side * augment.SCALES[1]) if varied else side, device=wide.device
        )
        along = taken.minimum(wide[:, None] - 1)
        crops = self._read_at(places, along, along)
        if varied:
            filters = _lanczos(wide, taken, side)
            crops = torch.einsum("byh,bhwc,bxw->byxc", filters, crops, filters).clamp(0, 255)
        turns = (lambda x: x.flip(2), lambda x: x.flip(1), lambda x: x.transpose(1, 2))
        for turn in turns if varied else turns[:1]:
            crops = torch.where(_each(self._uniform(count) < 0.5), turn(crops), crops)
        return crops

    def _toned(self, crops: Tensor, allowed: Tensor) -> Tensor:
        count, gray = len(crops), crops.mean(3, keepdim=True)

        def sometimes(share: float, changed: Tensor) -> Tensor:
            return torch.where(_each(allowed & (self._uniform(count) < share)), changed, crops)

        def between(bounds: tuple[float, float]) -> Tensor:
            return _each(self._uniform(count, *bounds))

        often, seldom, middle = augment.OFTEN, augment.SELDOM, gray.mean((1, 2), keepdim=True)
        crops = sometimes(often, gray + (crops - gray) * between(augment.SATURATION).relu())
        order = self._uniform(3 * count).view(count, 1, 1, 3).argsort(3)
        crops = sometimes(seldom, crops.gather(3, order.expand_as(crops)))
        contrasted = (crops - middle) * between(augment.CONTRAST) + middle
        crops = sometimes(often, contrasted + between(augment.BRIGHTNESS))
        noise = torch.empty_like(gray).normal_(generator=self._dice)
        return sometimes(seldom, crops + noise * between(augment.NOISE))


def _each(values: Tensor) -> Tensor:
    return values.view(-1, 1, 1, 1)


def _lanczos(wide: Tensor, taken: Tensor, side: int) -> Tensor:
    """(B, side, N): the weights that scale the first `wide` of N places down to `side`."""
    scale = (wide / side).view(-1, 1, 1)
    distance = (taken + 0.5) / scale - (taken[:side, None] + 0.5)
    within = (distance.abs() < _LOBES) & (taken < wide.view(-1, 1, 1))
    weights = torch.sinc(distance) * torch.sinc(distance / _LOBES) * within
    return weights / weights.sum(2, keepdim=True)
