"""A tile's way through the coder and the GPU, worked out once for warm decodes to follow."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _kernels
from .._format import native
from .._format.manifest import GRID, LAMBDA, Stage
from .._system import timeline
from .launch import Launch
from .wire import BYTES, CODES, MARGIN, WHOLE, ZERO

if TYPE_CHECKING:
    from .device_workspace import DeviceWorkspace

# Decodes a stage at a level of rate. Returns whether a symbol fits no byte.
_Read = Callable[[_kernels.TileReader, int], bool]


def _reading(space: "DeviceWorkspace", stage: Stage, bins: _kernels.Bins | None) -> _Read:
    small, whole = space.host(stage.symbols + BYTES), space.host(stage.symbols + WHOLE)
    if bins and stage.guide in space.wire.guides:
        codes = space.host(stage.guide + CODES)
        return lambda reader, level: reader.get_narrow(bins, codes, small, whole)
    guide = space.host(stage.guide) if stage.guide else None

    def read(reader: _kernels.TileReader, level: int) -> bool:
        if bins and guide is not None:
            reader.get_scaled(bins, guide, whole)
        else:
            reader.get_channels(
                stage.first_table + level * stage.tables_per_level, whole.shape[1], whole
            )
        return _kernels.narrow(whole, small)

    return read


class TileRoute:
    """A launch is made only where the coder needs its scales. So a stage with none adds no launch,
    and nor does one that the file leaves out, whose zeros are written on the GPU."""

    def __init__(
        self, space: "DeviceWorkspace", coded: int, graphs: tuple[str, ...], fetch: tuple[str, ...]
    ) -> None:
        bundle, guides = space.wire.bundle, space.wire.guides
        self._stages: list[tuple[Launch | None, _Read, Callable[[], None]]] = []
        send, fill, waiting = [LAMBDA], [(GRID, 0)], []
        for index, (stage, bins) in enumerate(
            zip(bundle.manifest.stages, bundle.bins, strict=True)
        ):
            waiting += [stage.prior] if stage.prior else []
            if index >= coded:
                fill.append((stage.symbols + BYTES, ZERO))
                continue
            launch = None
            if stage.guide:
                guide = stage.guide + CODES * (stage.guide in guides)
                launch = space.launch(send, fill, waiting, [guide])
                send, fill, waiting = [], [], []
            send_whole = partial(space.upload, stage.symbols + WHOLE)
            self._stages.append((launch, _reading(space, stage, bins), send_whole))
            send.append(stage.symbols + BYTES)
        self._last = space.launch(send, fill, [*waiting, *graphs], fetch)
        self._left_out = range(coded, len(bundle.manifest.stages))
        self._space, self._lambda = space, space.host(LAMBDA)
        self._fetched = [space.host(name) for name in fetch]

    def __call__(
        self, reader: _kernels.TileReader, lmbda: float, epsilons: list[float]
    ) -> list[np.ndarray]:
        if epsilons != self._space.epsilons:
            self._send_margins(epsilons)
        self._lambda.fill(lmbda)
        recording, level = timeline.current.get(), round(lmbda) - 1
        try:
            for launch, read, send_whole in self._stages:
                if launch:
                    launch(recording)
                if read(reader, level) if recording is None else _timed(read, reader, level):
                    send_whole()
                reader.accept()
        except _kernels.Error as error:
            raise native.refusal(error) from None
        for _ in self._left_out:
            reader.accept()
        self._last(recording)
        return self._fetched

    def _send_margins(self, epsilons: list[float]) -> None:
        wire = self._space.wire
        for stage, epsilon in zip(wire.bundle.manifest.stages, epsilons, strict=True):
            if (guide := stage.guide) and guide in wire.guides:
                self._space.host(guide + MARGIN).fill(wire.guides[guide].margin(epsilon))
                self._space.upload(guide + MARGIN)
        self._space.epsilons = epsilons


def _timed(read: _Read, reader: _kernels.TileReader, level: int) -> bool:
    with timeline.timed(timeline.ENTROPY):
        return read(reader, level)
