"""The one training loop."""

import math
import os
import shlex
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from .._chain.protocol import Model
from .._data.folder import Batches, Folder
from .._data.resident import batches_for
from .._errors import NicTrainError
from .._recipes.plan import Plan, build
from .._recipes.table import learning_rate
from .._weights import checkpoint, own
from . import run_folder
from .cluster import Cluster
from .log import Log
from .run_folder import Position
from .trainer import Trainer, under

_MAX_SKIPS_IN_A_ROW = 50
_SEEDING_BATCHES = 12
_LOGGED = "step", "seconds", "core_seconds", "skipped_steps"
_READ_EVERY = 20  # Steps. To read a loss, the host must wait for a GPU to catch up with it.


class Run:
    def __init__(
        self,
        plan: Plan,
        folder: Path,
        cluster: Cluster,
        workers: int = 0,
        weights: Mapping[str, Tensor] | None = None,
        compiled: bool = False,
    ) -> None:
        """`weights` are those that the run starts or goes on from."""
        self._weights = weights
        self._plan, self._folder, self._cluster = plan, folder, cluster
        self._settings, self._at = plan.settings, Position()
        # Building every phase's model now finds a bad setting before any time is spent.
        for phase in plan.phases:
            model = build(phase, self._weights)
            plan.check(phase, model)
        self._data = Folder.scan(Path(plan.data), plan.settings.crop, model.align)
        self._workers, self._compiled = workers, compiled
        self._damaged: set[str] = set()
        self._losses: list[float] = []
        self._signal = self._skips = 0

    def start(self, origin: Model | None) -> int:
        """Returns the number of the signal that stopped the run, or 0 if it is finished."""
        return self._run(self._next_trainer(origin))

    def resume(self, position: Position, state: Mapping[str, Tensor]) -> int:
        self._at = position
        phase = self._plan.phases[position.phase]
        model = build(phase, self._weights)
        checkpoint.fill(model, under("model", state), str(self._folder))
        trainer = Trainer(model, self._plan, phase, self._cluster, self._compiled)
        trainer.load(state)
        return self._run(trainer)

    def _run(self, trainer: Trainer) -> int:
        log = Log(self._folder if self._cluster.leads else None, self._at.step, self._progress())
        with closing(log), self._catching_signals():
            log.say(str(self._data))
            while self._train_phase(trainer, log):
                if self._at.phase == len(self._plan.phases) - 1:
                    log.say(f"Finished. Export it with: {self._export_command()}")
                    return 0
                self._at.phase, self._at.phase_start = self._at.phase + 1, self._at.step
                trainer = self._next_trainer(trainer.finish())
            log.say(f"Stopped at step {self._at.step}, and saved. Add --resume to go on.")
        return self._signal

    def _export_command(self) -> str:
        last, folder = self._plan.phases[-1], os.path.normpath(self._folder)
        model = [f"--model={last.settings.source}"] if last.model == own.NAME else []
        bundle = f"{Path(folder).resolve() if Path(folder).name in ('', '..') else folder}-bundle"
        return shlex.join(["nicexport", *model, f"--checkpoint={folder}", f"--output={bundle}"])

    def _train_phase(self, trainer: Trainer, log: Log) -> bool:
        """False if a signal stopped it."""
        at, device = self._at, self._cluster.device
        settings = self._plan.settings_of(self._plan.phases[at.phase])
        begin, end = self._plan.span(at.phase)
        if at.step == at.phase_start:
            self._save(trainer)
            self._validate(trainer, log)
        source = self._data.training, settings, self._cluster.rank, self._workers
        batches = batches_for(device, *source).starting_at(at.step)
        saved, trouble, self._skips = at.seconds, "", 0
        unread: list[Tensor] = []
        clock, core_clock = time.monotonic(), time.process_time()
        while self._progress() < end - 1e-12 or at.step == at.phase_start:
            crops, damaged = next(batches)
            for path in set(damaged) - self._damaged:
                self._damaged.add(path)
                log.say(f"skipping {path}, which is damaged ({len(self._damaged)} so far)")
            self._seed(at.step, self._cluster.rank)
            step = at.step - max(at.phase_start, at.restart)
            lr = learning_rate(settings, step, (self._progress() - begin) / (end - begin))
            unread.append(trainer.step(crops.to(device).permute(0, 3, 1, 2) / 255, lr, step))
            if trainer.replayer.trouble != trouble:
                trouble = trainer.replayer.trouble
                log.say(f"This stage runs with no CUDA graph, and so more slowly: {trouble}")

            now, core_now = time.monotonic(), time.process_time()
            elapsed, stop = self._cluster.highest(now - clock, self._signal)
            at.step, at.seconds = at.step + 1, at.seconds + elapsed
            at.core_seconds += (core_now - core_clock) * self._cluster.size
            clock, core_clock = now, core_now
            ends = self._progress() >= end - 1e-12
            validates = at.step % settings.validate_every == 0 and not ends
            saves = at.seconds - saved >= settings.save_seconds
            due = device.type == "cpu" or len(unread) == _READ_EVERY
            if due or stop or ends or validates or saves:
                loss = self._read_losses(unread)
                log.advance(self._plan.phases[at.phase].name, at.step, self._progress(), loss)
            if stop:
                self._signal = int(stop)
                self._save(trainer)
                return False
            if validates:
                self._validate(trainer, log)
            if saves and not self._skips:
                self._save(trainer)
                saved = at.seconds
        if not self._validate(trainer, log):
            raise NicTrainError("the validation loss is not finite; the last checkpoint is intact")
        self._save(
            trainer, f"stage-{at.phase + 1}.safetensors" if len(self._plan.phases) > 1 else ""
        )
        return True

    def _read_losses(self, unread: list[Tensor]) -> float:
        """Empty the list, count the steps that were skipped, and return the latest loss."""
        losses = torch.stack(unread).tolist()
        unread.clear()
        for loss in losses:
            if math.isfinite(loss):
                self._skips = 0
                self._losses.append(loss)
                continue
            self._skips, self._at.skipped_steps = self._skips + 1, self._at.skipped_steps + 1
            if self._skips >= _MAX_SKIPS_IN_A_ROW:
                raise NicTrainError(
                    f"the loss was not finite for {self._skips} steps in a row; the last "
                    "checkpoint is intact, so go on from it with --resume and a lower --lr"
                )
        return losses[-1]

    def _progress(self) -> float:
        minutes = self._settings.minutes
        return (
            self._at.seconds / (60 * minutes) if minutes else self._at.step / self._settings.steps
        )

    def _seed(self, *keys: int) -> None:
        torch.manual_seed(
            int(np.random.SeedSequence([self._settings.seed, *keys]).generate_state(1)[0])
        )

    def _next_trainer(self, origin: Model | None) -> Trainer:
        phase = self._plan.phases[self._at.phase]
        self._seed(self._at.phase, 0, 1)
        model = build(phase, self._weights)
        if origin is not None:
            model._inherit(origin)
        if origin is None or model._has_new_parts(origin):
            batches = Batches(
                self._data.training, self._plan.settings_of(phase), self._cluster.rank
            )
            crops = torch.cat([batches[step][0] for step in range(_SEEDING_BATCHES)])
            model._begin(crops.permute(0, 3, 1, 2) / 255)
        return Trainer(model, self._plan, phase, self._cluster, self._compiled)

    def _validate(self, trainer: Trainer, log: Log) -> bool:
        """Whether the loss is finite."""
        loss = 0.0
        if self._cluster.leads:
            with trainer.averaged():
                points = trainer.objective.validate(self._data.validation, self._cluster.device)
            loss = float(np.mean([point["loss"] for point in points]))
            if math.isfinite(loss):
                row = {key: value for key, value in asdict(self._at).items() if key in _LOGGED}
                training = float(np.mean(self._losses)) if self._losses else None
                losses = {"training_loss": training, "validation_loss": loss, "validation": points}
                log.record({"stage": self._plan.phases[self._at.phase].name, **row, **losses})
        self._losses.clear()
        return not self._cluster.highest(not math.isfinite(loss))[0]

    def _save(self, trainer: Trainer, also_as: str = "") -> None:
        if not self._cluster.leads:
            return
        run_folder.save(self._folder, self._plan, self._at, trainer.state())
        facts = run_folder.facts_for_weights(self._plan, self._at)
        with trainer.averaged():
            for name in filter(None, (also_as, checkpoint.IN_RUN)):
                checkpoint.save(trainer.model, self._folder / name, **facts)

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """The first Ctrl-C or SIGTERM stops after this step. A second Ctrl-C stops at once."""

        def note(number: int, frame: object) -> None:
            if self._signal == number == signal.SIGINT and self._cluster.size == 1:
                raise KeyboardInterrupt
            self._signal = number

        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
