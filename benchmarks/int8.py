"""Would an INT8 `fast` pay? ONNX Runtime's static quantisation: python -m benchmarks.int8"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from onnxruntime import quantization

from nicexport._checks.samples import Feed, Samples
from nicrun import _kernels
from nicrun._backends.cpu import default_threads
from nicrun._backends.onnx_runtime import ort, session_options
from nicrun._format.bundle import DEFAULT, Bundle
from nicrun._reports.metrics import psnr

from . import common

GRAPH = "synthesis_fast"


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, feed: Feed) -> None:
        self._feeds = iter([feed])

    def get_next(self) -> Feed | None:
        return next(self._feeds, None)


def main() -> None:
    """INT8 at its best: it is calibrated on the very picture and quality that it then decodes."""
    bundle, pixels = Bundle(DEFAULT), common.picture()
    program, out = _kernels.Program(bundle.read(f"{GRAPH}.rows")), np.empty_like(pixels[None])
    processor = _kernels.Processor(default_threads())

    def ours(feed: Feed) -> list[np.ndarray]:
        program.run(list(feed.values()), [out], processor)
        return [out]

    common.heading("quality", "FP32, dB", "ours, dB", "INT8, dB", "INT8's time over ours")
    for quality, feed in zip((0, 100), Samples(bundle, [pixels]).feeds[GRAPH], strict=True):
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "exact.onnx"), Path(folder, "int8.onnx")
            files[0].write_bytes(bundle.read(f"{GRAPH}.onnx"))
            quantization.quant_pre_process(files[0], files[0], skip_symbolic_shape=True)
            quantization.quantize_static(
                *files,
                _Calibration(feed),
                op_types_to_quantize=["Conv"],
                per_channel=True,
                activation_type=quantization.QuantType.QUInt8,
            )
            options = session_options(default_threads())
            exact, int8 = (ort.InferenceSession(file, options) for file in files)
        tasks = {
            "exact": partial(exact.run, None, feed),
            "ours": partial(ours, feed),
            "int8": partial(int8.run, None, feed),
        }
        times = common.medians(tasks, 30)
        scores = (f"{psnr(pixels, task()[0][0]):.2f}" for task in tasks.values())
        common.row(quality, *scores, f"{times['int8'] / times['ours']:.2f}x")


if __name__ == "__main__":
    main()
