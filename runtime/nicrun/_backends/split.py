"""The priors and the coder on the CPU, and the synthesis on a GPU: one upload and one launch.

It asks nothing of the GPU's FP32, so no probe of the priors can refuse it.
"""

from .._format.manifest import Decoder
from .base import Backend
from .cpu import CpuBackend


class SplitBackend:
    on_gpu, priors, runs_priors = True, "cpu", True
    engine_id: str | None = None

    def __init__(self, cpu: CpuBackend, gpu: Backend) -> None:
        self.encoder, self.synthesis, self.name = cpu, gpu, gpu.name
        self.workspace, self.latent_decoder = cpu.workspace, cpu.latent_decoder
        self.shelf, self.settle = gpu.shelf, gpu.settle

    def simpler(self) -> None:
        return None

    def whole_decoder(self, decoder: Decoder) -> None:
        return None

    def describe(self) -> dict[str, str]:
        return self.synthesis.describe() | {
            "prior_precision": f"FP32, on the {self.encoder.device}"
        }
