from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

class BadStream(ValueError): ...

DEFAULT_QUALITY: int
MAX_NARROW_BINS: int

def coder_name(simd: int = 512) -> str: ...

class Tables:
    def __init__(
        self, frequencies: NDArray[np.uint16], lengths: NDArray[np.int32], lowest: NDArray[np.int32]
    ) -> None: ...
    def __len__(self) -> int: ...

class Bins:
    low: float
    places_per_unit: float
    lowest_place: float
    highest_place: float
    def __init__(
        self, first: int, count: int, low: float, step: float, shifts: int = 0, components: int = 1
    ) -> None: ...
    def margin(self, epsilon: float) -> int: ...

class Encoder:
    def __init__(self, tables: Tables, epsilon: float, seed: int = 0, simd: int = 512) -> None: ...
    def put_scaled(
        self, bins: Bins, log_scales: NDArray[np.float32], symbols: NDArray[np.int32]
    ) -> None: ...
    def put_channels(self, first: int, channels: int, symbols: NDArray[np.int32]) -> None: ...
    def check(self) -> int: ...
    def finish(self, lanes: int = 0) -> bytes: ...

class Decoder:
    def __init__(
        self, tables: Tables, stream: bytes, epsilon: float, seed: int = 0, simd: int = 512
    ) -> None: ...
    def get_scaled(
        self, bins: Bins, log_scales: NDArray[np.float32], out: NDArray[np.int32]
    ) -> None: ...
    def get_channels(self, first: int, channels: int, out: NDArray[np.int32]) -> None: ...
    def get_narrow(
        self, bins: Bins, codes: NDArray[np.uint8], out: NDArray[np.uint8], whole: NDArray[np.int32]
    ) -> bool: ...
    def check(self) -> int: ...
    def exhausted(self) -> bool: ...
    def finished(self) -> bool: ...

def instruction_sets() -> list[str]: ...
def operators() -> list[str]: ...

class Processor:
    instructions: str
    def __init__(self, threads: int, instructions: str = "", coder_bits: int = 512) -> None: ...

class Program:
    def __init__(self, file: bytes, /) -> None: ...
    def sizes(
        self, shapes: list[tuple[int, ...]], types: list[int], /
    ) -> list[tuple[int, int]]: ...
    def run(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], processor: Processor
    ) -> None: ...

def epsilon_of(code: int, /) -> float: ...

class File:
    version: int
    width: int
    height: int
    channels: int
    tile: tuple[int, int] | None  # Its width and height.
    tile_count: int
    gray: bool
    neutral: bool
    layered: bool
    bare: bool
    bands: int  # If it holds an array in place of colours.
    sample_type: int
    alpha: bool
    model_id: str | None  # None if it is lossless.
    engine_id: str | None
    quality: int
    epsilon_code: int
    stage_codes: list[int]
    complete: bool
    last_tile_is_cut: bool
    def __init__(self, data: bytes, max_pixels: int, partial: bool, /) -> None: ...
    def tiles(self) -> list[bytes]: ...
    def layers(self) -> list[bytes]: ...
    def alphas(self) -> list[bytes]: ...
    def packed_metadata(self) -> dict[int, bytes]: ...

class Model:
    version: int
    def __init__(self, pack: bytes, /) -> None: ...
    # Its settings, tensors, graphs, stages, decoders and analysis. `pack.py` names their fields.
    def chain(self) -> tuple[Any, ...]: ...
    def lmbda(self, quality: int, /) -> float: ...
    def has(self, part: str, /) -> bool: ...
    def read(self, part: str, /) -> bytes: ...
    def expand(self, records: bytes, /) -> bytes: ...

class Programs:
    def __init__(self, model: Model, foreign: list[bool], /) -> None: ...
    def load(self, graph: int, program: bytes, /) -> None: ...

class Device: ...

class Host(Device):
    def __init__(self, programs: Programs, evaluate: Callable[..., None], /) -> None: ...

class Remote(Device):
    def __init__(
        self, model: Model, narrow: list[bool], borrow: Callable[[int, int], object], /
    ) -> None: ...

def check_fit(model: Model, file: File, engine_id: str, /) -> None: ...
def buffer(size: int, /) -> bytearray: ...
def decode_lossless(
    file: File, out: memoryview, webp: Callable[[bytes], bytes | None], /
) -> None: ...
def decode_colours(
    model: Model,
    decoder: str,
    file: File,
    out: memoryview | int,
    processor: Processor,
    priors: Device,
    synthesis: Device,
    engine_id: str,
    rehearsal: bool,
    record: Callable[[int, float], None] | None,
) -> int: ...

class Picture:
    @overload
    def __init__(self, planes: NDArray[np.float32], sample_type: int) -> None: ...
    @overload
    def __init__(
        self,
        colour: np.ndarray,
        alpha: np.ndarray | None,
        metadata: dict[int, bytes],
        webp: Callable[[bytes, int, int, bool], bytes],
    ) -> None: ...

def encode(
    picture: Picture,
    model: Model | None,
    processor: Processor,
    device: Device | None,
    quality: int,
    max_bytes: int,
    lossless: bool | None,
    max_pixels: int,
    engine_id: str,
) -> bytes: ...

class Encoding:
    def __init__(
        self, model: Model, picture: Picture, engine_id: str, layers: Sequence[bytes], /
    ) -> None: ...
    def __len__(self) -> int: ...
    def box(self, index: int, halo: int, /) -> tuple[int, int, int, int]: ...
    def fill(self, index: int, halo: int, out: np.ndarray, /) -> None: ...
    def tile(
        self,
        processor: Processor,
        device: Device,
        quality: int,
        index: int,
        hook: Callable[..., None],
        analyses: bool,
        latent: np.ndarray | None,
    ) -> bytes: ...
    def file(self, quality: int, tiles: Sequence[bytes], /) -> bytes: ...

def paeth_rows(pixels: memoryview, top: int, count: int) -> bytes: ...
