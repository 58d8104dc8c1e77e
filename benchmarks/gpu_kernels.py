"""The time of each of our CUDA kernels in a decode, as a table.

usage: python -m benchmarks.gpu_kernels FILE [--quick]
"""

import sys
from contextlib import ExitStack
from pathlib import Path

import nicrun
from nicrun._backends.device import Loan
from nicrun._backends.launch import Launch
from nicrun._system import atomic, timeline

from . import common


def main(path: Path, quick: bool) -> None:
    pixels = common.picture()[:64, :128] if quick else common.picture()
    codec, repeats = nicrun.Codec(backend="nvrtc", priors="gpu"), 1 if quick else 20
    codec.decode(codec.encode(pixels, 50, lossless=False))
    backend, manifest = codec._model.backend, codec._model.bundle.manifest
    (height, width, _), library = pixels.shape, backend.describe()["library"]
    lines = [
        f"{manifest.name} at {width}x{height}, on {backend.gpu}, with {library}.",
        f"Each is the mean of {repeats} runs in one CUDA graph, so its inputs are in the cache.",
        "",
        "| Graph | Kernel | µs |",
        "|---|---|---|",
    ]
    loan = Loan(backend, height // manifest.align, width // manifest.align)
    with ExitStack() as stack:
        stack.callback(loan.give_back, False)
        space = loan.space
        for graph in [*manifest.prior_graphs, *(decoder.graph for decoder in manifest.decoders)]:
            total = 0.0
            for step in backend.steps(graph, space):
                on = backend.gpu, space.resources, space.stream
                launch = Launch(*on, [step.enqueue] * repeats, lambda: True, graph, (0, 0))
                with timeline.recording() as times:
                    for _ in range(4):  # Plain, captured, and replayed twice.
                        launch(times)
                total += (microseconds := 1e6 * min(time for _, time in times) / repeats)
                lines.append(f"| {graph} | {step.label} | {microseconds:.1f} |")
            lines.append(f"| **{graph}** | | **{total:.1f}** |")
            print(f"{graph}: {total:.1f} µs")
    atomic.write(path, "\n".join([*lines, ""]).encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--quick" in sys.argv)
