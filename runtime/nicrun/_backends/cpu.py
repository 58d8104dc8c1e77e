"""The CPU: the kernels run a graph that has a row program, and ONNX Runtime runs any other."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

from .. import _kernels
from .._errors import NicError, reason
from .._format.bundle import Bundle
from .._format.manifest import Grid
from .._system import forking
from .._system.environment import choice

if TYPE_CHECKING:
    import numpy as np

    from .._system.cache import Shelf
    from .onnx_runtime import CpuSession

_MAX_DEFAULT_THREADS = 8


def default_threads(most: int = _MAX_DEFAULT_THREADS) -> int:
    return min(_kernels.usable_cores(), most)


def coder_bits() -> int:
    """The widest registers that the coder may use."""
    return 0 if choice("NIC_CODER", "plain") else 512


def create(bundle: Bundle, threads: int | None) -> "CpuBackend":
    return CpuBackend(bundle, threads)


class CpuBackend:
    name, on_gpu, priors, runs_priors = "cpu", False, "cpu", True
    engine_id: str | None = None

    def __init__(
        self,
        bundle: Bundle,
        threads: int | None = None,
        optimise: bool = True,
        programs: bool | None = None,
    ) -> None:
        self.bundle, self._threads, self._optimise = bundle, threads or default_threads(), optimise
        self.device_name = f"CPU, {self._threads} thread(s)"
        wanted = choice("NIC_GRAPHS", "onnx", *_kernels.instruction_sets())
        instructions = "" if wanted == "onnx" else wanted
        self.processor = _kernels.Processor(self._threads, instructions, coder_bits())
        if programs is None:  # ONNX Runtime is far quicker than the plain operators.
            programs = wanted != "onnx" and (
                bool(instructions) or self.processor.instructions != "plain"
            )
        graphs = bundle.manifest.graphs
        self._own = {name for name in bundle.graphs if programs and graphs[name].program_file}
        self._programs = _kernels.Programs(
            bundle.model, [n not in self._own for n in bundle.graphs]
        )
        self._loaded: set[str] = set()
        self._sessions: dict[str, CpuSession] = {}

    @property
    def runs_programs(self) -> bool:
        return bool(self._own)

    @property
    def synthesis(self) -> "CpuBackend":
        return self

    @property
    def encoder(self) -> "CpuBackend":
        return self

    def simpler(self) -> None:
        return None

    @cached_property
    def shelf(self) -> "Shelf":
        import platform

        from .._system.cache import Shelf

        return Shelf("devices", (platform.node(), self.describe(), self.bundle.manifest.files))

    def settle(self) -> None:
        if "shelf" in vars(self):
            self.shelf.save()

    def is_our_own(self, graphs: Iterable[str]) -> bool:
        return self._own.issuperset(graphs)

    def device(self, graphs: Iterable[str]) -> _kernels.Device:
        if missing := self._own.intersection(graphs) - self._loaded:
            for index, name in enumerate(self.bundle.graphs):
                if name in missing and (file := self.bundle.manifest.graphs[name].program_file):
                    self._programs.load(index, self.bundle.read(file))
            self._loaded |= missing
        return _kernels.Host(self._programs, self._run_foreign)

    def describe(self) -> dict[str, str]:
        manifest = self.bundle.manifest
        syntheses = [decoder.graph for decoder in manifest.decoders]
        narrow = {n in self._own and not manifest.graphs[n].wide_program for n in syntheses}
        libraries = [f"row programs ({self.processor.instructions})"] * self.runs_programs
        if not self.is_our_own([*syntheses, *manifest.prior_graphs]):
            with forking.put_off():
                from .onnx_runtime import ort
            libraries.append(f"onnxruntime {ort.__version__}")
        return {
            "library": " and ".join(libraries),
            "device": self.device_name,
            "prior_precision": "FP32",
            "synthesis_precision": " and ".join("INT16" if x else "FP32" for x in sorted(narrow)),
        }

    def evaluate(self, graph: str, inputs: "dict[str, np.ndarray]") -> "list[np.ndarray]":
        """A graph that is no row program here. Its inputs last only for the call."""
        own = self.bundle.manifest.graphs[graph]
        if graph not in self._sessions:
            from .onnx_runtime import CpuSession

            self._sessions[graph] = CpuSession(self.bundle, own.file, self._threads, self._optimise)
        try:
            return self._sessions[graph].run(own.outputs, inputs)
        except MemoryError:
            raise
        except Exception as error:  # ONNX Runtime's errors have no common base.
            raise NicError(f"the graph {graph} failed: {reason(error)}") from None

    def _run_foreign(
        self, index: int, grid: Grid, inputs: list[memoryview], outputs: list[memoryview]
    ) -> None:
        manifest, name = self.bundle.manifest, self.bundle.graphs[index]
        with forking.put_off():
            import numpy as np

            def arrays(names: list[str], memory: list[memoryview]) -> dict[str, np.ndarray]:
                described = zip(
                    names, map(manifest.tensors.__getitem__, names), memory, strict=True
                )
                return {
                    key: np.ndarray(t.at(grid), t.dtype, bytes_) for key, t, bytes_ in described
                }

            results = self.evaluate(name, arrays(manifest.graphs[name].inputs, inputs))
        places = arrays(manifest.graphs[name].outputs, outputs)
        for (key, place), result in zip(places.items(), results, strict=True):
            if (result.shape, result.dtype) != (place.shape, place.dtype):
                raise NicError(f"the bundle's graphs and its manifest disagree about {key}")
            place[...] = result
