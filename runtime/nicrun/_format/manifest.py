"""What a bundle's manifest.json holds, as docs/format.md describes it."""

import functools
import json
from dataclasses import asdict, dataclass, field
from typing import Any

VERSION = 2
# Tensors that the runtime fills or reads, whatever the model.
IMAGE, GRID, LAMBDA, PIXELS = "image", "grid", "lambda", "pixels"
SKETCHES = "sketch_2", "sketch_4", "sketch_8", "sketch_16"

Grid = tuple[int, int]  # Rows and columns of cells. A cell is `align` pixels square.


@dataclass(frozen=True)
class Tensor:
    dtype: str
    shape: list[int | str]  # A number, or "4h" or "4w" for four times the grid's rows or columns.

    def at(self, grid: Grid) -> tuple[int, ...]:
        return _shape_at(tuple(self.shape), *grid)


@functools.lru_cache(1024)
def _shape_at(shape: tuple[int | str, ...], *grid: int) -> tuple[int, ...]:
    return tuple(
        size if isinstance(size, int) else int(size[:-1]) * grid[size[-1] == "w"] for size in shape
    )


@dataclass(frozen=True)
class Graph:
    file: str
    inputs: list[str]
    outputs: list[str]
    parameters: int = 0
    macs_per_pixel: float = 0.0
    half_file: str | None = None  # The same graph in mixed precision, for a GPU.
    program_file: str | None = None  # The same graph as a row program, for the kernels.
    no_program: str | None = None  # Why it has none.
    wide_program: bool = False  # A synthesis's is float32, as int16 would harm it.

    @property
    def files(self) -> list[str]:
        return [self.file, *(n for n in (self.half_file, self.program_file) if n is not None)]


@dataclass(frozen=True)
class Bins:
    """Table `first_table + i` serves log(scale) from `low + i * step` up to the next.

    With `shifts`, each bin has that many tables in a row, for means of 0, 1 / shifts, and so on.
    The guide then has the means too, in as many channels again. With `components`, each symbol
    takes a mixture: the guide has each component's log(scale), each log(weight), and each mean.
    """

    count: int
    low: float
    step: float
    shifts: int = 0
    components: int = 1


@dataclass(frozen=True)
class Wavefront:
    """A stage whose positions depend on their neighbours, coded one diagonal at a time.

    The graph takes `context` (1, taps * C, 1, N) and `guide` (1, G, 1, N) for the N positions of
    a diagonal, and gives their mean and log(scale), each (1, C, 1, N). A position's value is its
    symbol plus its mean. Or `finish` gives it, from those tensors and one more: the symbols.
    """

    graph: str
    taps: list[list[int]]  # Each is a row offset and a column offset.
    finish: str | None = None

    @property
    def lag(self) -> int:
        """How many columns each row runs behind the one above."""
        return max([1] + [dx // -dy + 1 for dy, dx in self.taps if dy < 0])


@dataclass(frozen=True)
class Stage:
    """One entropy-coded tensor.

    `prior` gives `guide`: the log(scale) of each symbol, or the features that a wavefront starts
    from. With no `bins` there is no guide, and channel c takes table `first_table + c`.
    """

    prior: str | None  # None if there is nothing to compute.
    target: str  # The encoder's graph. Its one output is what is to be rounded.
    symbols: str
    first_table: int
    guide: str | None = None
    bins: Bins | None = None
    wavefront: Wavefront | None = None
    tables_per_level: int = 0  # Each level of a stepped rate starts this many tables further on.
    bright_epsilon_codes: list[int] = field(default_factory=list)  # At qualities 0 and 100.


@dataclass(frozen=True)
class Decoder:
    name: str
    graph: str
    halo: int  # Pixels of context on each side that make a tile's output exact.


@dataclass(frozen=True)
class Rate:
    """Quality 0 to 100 runs evenly from `low` to `high` in lambda ** power (power 0: in log)."""

    low: float
    high: float
    power: float
    stepped: bool = False  # Lambda is rounded to a whole number: the model's level, from 1.


@dataclass(frozen=True)
class Engines:
    """TensorRT engines for one kind of GPU. One that is missing or stale is built again."""

    library: str  # "tensorrt_rtx" or "tensorrt".
    version: str
    capability: int  # 86 is compute capability 8.6.
    digests: dict[str, str]  # For each graph, its engine's SHA-256.
    narrow: bool = False  # Scales and symbols cross as bytes. Those of version 0.1 did not.

    def file(self, graph: str) -> str:
        return f"engines/{self.library}-sm{self.capability}/{graph}.engine"


@dataclass(frozen=True)
class Race:
    """The model's own `decompress` beside the bundle, where and when it was exported."""

    width: int
    height: int
    threads: int
    processor: str
    own_ms: float
    our_ms: float

    def __str__(self) -> str:
        return (
            f"Its own decompress takes {self.own_ms:,.1f} ms and the bundle {self.our_ms:,.1f} ms, "
            f"which is {self.own_ms / max(self.our_ms, 1e-6):.1f} times as fast: measured by the "
            f"export, at {self.width}x{self.height}, on {self.threads} thread(s) of "
            f"{self.processor}."
        )


@dataclass(frozen=True)
class Manifest:
    name: str
    model_id: str
    random_weights: bool
    align: int
    tile: int
    window: int  # An encoder keeps a tile with its halos within this side, to bound the memory.
    epsilon_code: int
    rate: Rate | None
    tensors: dict[str, Tensor]
    graphs: dict[str, Graph]
    analysis: str  # Empty for a pack that only decodes.
    analysis_halo: int
    stages: list[Stage]
    latent: str  # The graph after the last stage. Its one output feeds every decoder.
    decoders: list[Decoder]  # Best picture first.
    default_decoder: str
    probe_grid: list[int]
    probe_qualities: list[int]
    files: dict[str, str] = field(default_factory=dict)  # Each file's SHA-256, but for engines.
    engines: list[Engines] = field(default_factory=list)
    engine_id: str | None = None  # Set if the engines' priors are FP16, which ties files to them.
    first_id: str | None = None  # The id that version 0.1 gave it, which its files have.
    format: int = VERSION
    gray: bool = False  # It codes no colour.
    tune: str | None = None  # What the weights were trained for, if that is known.
    gradient_file: str | None = None  # The graph that an effort above 1 needs.
    screen: bool = False  # An encoder gives text and flat colour to screen layers.
    # The longest side that the analysis and a synthesis take at once, with its halos. None is a
    # whole tile. With 0 they look at the whole picture, which must then be one tile.
    pane: int | None = None
    bands: int = 0  # If it codes an array of so many bands, and no colours.
    race: Race | None = None
    findings: list[str] = field(default_factory=list)  # What the export's checks found.

    @property
    def sketches(self) -> list[str]:
        return [name for name in SKETCHES if f"{name}.bin" in self.files]

    @property
    def channels(self) -> int:
        """Of what the analysis takes."""
        return self.bands or 3

    @property
    def prior_graphs(self) -> list[str]:
        """What a decoder runs before the synthesis."""
        priors = [stage.prior for stage in self.stages]
        fronts = [stage.wavefront for stage in self.stages if stage.wavefront]
        names = (name for front in fronts for name in (front.graph, front.finish))
        return [name for name in (*priors, *names, self.latent) if name]

    @property
    def has_probe(self) -> bool:
        return (
            "probe.bin" in self.files and len(self.probe_grid) == 2 and bool(self.probe_qualities)
        )

    def reads(self, model_id: str) -> bool:
        return model_id in (self.model_id, self.first_id)

    @property
    def encoder_graphs(self) -> list[str]:
        """What only an encoder runs."""
        return [self.analysis, *(stage.target for stage in self.stages)] * bool(self.analysis)


def digest(fields: dict[str, Any]) -> str:
    """The SHA-256 of a manifest's content, whatever its layout and line endings."""
    import hashlib

    content = {key: value for key, value in fields.items() if key != "digest"}
    return hashlib.sha256(
        json.dumps(content, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def serialise(manifest: Manifest) -> bytes:
    fields = asdict(manifest) | {"format": VERSION}
    return json.dumps({**fields, "digest": digest(fields)}, indent=1).encode() + b"\n"
