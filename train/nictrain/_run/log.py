"""What a run shows: a progress bar, a metrics file, a plot, and TensorBoard if it is installed."""

import io
import json
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import _atomic
from .run_folder import METRICS, PLOT

_BAR = "{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}"


class Log:
    """With no folder, as on every process but the first, it does nothing."""

    def __init__(self, folder: Path | None, step: int, progress: float) -> None:
        self._folder = folder
        self._rows: list[dict[str, Any]] = []
        self._board: Any = None
        hidden = folder is None or not sys.stderr.isatty()
        self._bar = tqdm(total=1.0, initial=progress, bar_format=_BAR, disable=hidden, smoothing=0)
        if folder is None:
            return
        with suppress(FileNotFoundError, ValueError):
            rows = map(json.loads, (folder / METRICS).read_text("utf-8").splitlines())
            self._rows = [row for row in rows if row["step"] <= step]  # A kill may lose later ones.
        with suppress(ImportError):
            from torch.utils.tensorboard import SummaryWriter

            self._board = SummaryWriter(str(folder), purge_step=step + 1)

    def say(self, text: str) -> None:
        if self._folder:
            tqdm.write("".join(c if c.isprintable() else "?" for c in text), sys.stderr)

    def advance(self, stage: str, step: int, progress: float, loss: float) -> None:
        self._bar.set_description_str(stage, refresh=False)
        self._bar.set_postfix_str(f"step {step}, loss {loss:.4f}", refresh=False)
        self._bar.update(min(progress, 1.0) - self._bar.n)

    def record(self, row: dict[str, Any]) -> None:
        if self._folder is None:
            return
        middle = row["validation"][len(row["validation"]) // 2]
        self.say(
            f"{row['stage']}, step {row['step']}, {row['seconds'] / 60:.1f} min: validation loss "
            f"{row['validation_loss']:.4f}, {middle['bpp']:.3f} bpp, {middle['psnr']:.2f} dB"
        )
        same = row["stage"], row["step"]
        self._rows = [r for r in self._rows if (r["stage"], r["step"]) != same] + [row]
        _atomic.write(
            self._folder / METRICS, "".join(json.dumps(r) + "\n" for r in self._rows).encode()
        )
        _atomic.write(self._folder / PLOT, _plot(self._rows))
        if self._board:
            for name, value in {**row, **middle}.items():
                if isinstance(value, float):
                    self._board.add_scalar(f"{row['stage']}/{name}", value, row["step"])

    def close(self) -> None:
        self._bar.close()
        if self._board:
            self._board.close()


def _plot(rows: list[dict[str, Any]]) -> bytes:
    from matplotlib.figure import Figure

    stages = list(dict.fromkeys(row["stage"] for row in rows))
    figure = Figure((3.6 * (len(stages) + 1), 3.6), layout="constrained")
    *panels, curve = figure.subplots(1, len(stages) + 1)
    for stage, panel in zip(stages, panels, strict=True):
        own = [row for row in rows if row["stage"] == stage]
        shown = own[len(own) > 3 :]  # The untrained start would flatten the rest.
        for key, label in (("training_loss", "training"), ("validation_loss", "validation")):
            values = [row[key] or math.nan for row in shown]
            panel.plot([row["step"] for row in shown], values, ".-", label=label)
        panel.set(title=stage, xlabel="step", ylabel="loss")
        panel.locator_params("x", nbins=4, integer=True)
        panel.legend()
        points = own[-1]["validation"]
        curve.plot([p["bpp"] for p in points], [p["psnr"] for p in points], "o-", label=stage)
    curve.set(title="held-out pictures, latest", xlabel="estimated bpp", ylabel="PSNR (dB)")
    curve.legend()
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=90)
    return png.getvalue()
