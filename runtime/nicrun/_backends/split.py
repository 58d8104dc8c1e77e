"""The priors and the coder on the CPU, and the synthesis on a GPU: one upload and one launch.

It asks nothing of the GPU's FP32, so no probe of the priors can refuse it.
"""

from collections.abc import Iterable

from .base import Backend
from .cpu import CpuBackend


class SplitBackend:
    on_gpu, priors, runs_priors = True, "cpu", True
    engine_id: str | None = None

    def __init__(self, cpu: CpuBackend, gpu: Backend) -> None:
        self.encoder, self.synthesis, self.name = cpu, gpu, gpu.name
        self.bundle, self.processor, self.device = cpu.bundle, cpu.processor, cpu.device
        self.shelf, self.settle = gpu.shelf, gpu.settle

    def simpler(self) -> None:
        return None

    def is_our_own(self, graphs: Iterable[str]) -> bool:
        return False

    def describe(self) -> dict[str, str]:
        where = self.encoder.device_name
        return self.synthesis.describe() | {"prior_precision": f"FP32, on the {where}"}
