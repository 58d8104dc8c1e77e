"""A run's folder: its weights, what --resume needs, and a lock against a second writer."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from .._errors import NicTrainError
from .._recipes.plan import Plan
from .._weights import checkpoint

RESUME, METRICS, PLOT = "resume.safetensors", "metrics.jsonl", "metrics.png"
_OURS = (RESUME, METRICS, PLOT, checkpoint.IN_RUN, "stage-*.safetensors", "events.out.tfevents.*")


@dataclass
class Position:
    """With the plan's seed, this is also the random state: every step seeds itself."""

    phase: int = 0
    step: int = 0
    phase_start: int = 0  # The step at which this phase began.
    seconds: float = 0.0
    core_seconds: float = 0.0
    skipped_steps: int = 0
    restart: int = 0  # The last step at which the run went on from its weights alone.


def holds_run(folder: Path) -> bool:
    weights = folder / checkpoint.IN_RUN
    return (folder / RESUME).exists() or (weights.exists() and "run" in checkpoint.read(weights)[1])


def refuse_occupied(folder: Path) -> None:
    if holds_run(folder):
        raise NicTrainError(
            f"{folder} holds a run; add --resume to go on, or --force to start again"
        )
    if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise NicTrainError(f"{folder} is not an empty folder; choose another, or add --force")


def clear(folder: Path) -> None:
    """Remove a run's own files, and nothing else."""
    for pattern in _OURS:
        for path in folder.glob(pattern):
            path.unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, however that happens."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("ab") as file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError):
            raise NicTrainError(f"another process is training in {folder}") from None
        yield


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def save(folder: Path, plan: Plan, position: Position, state: dict[str, Tensor]) -> None:
    facts = {"format": checkpoint.VERSION, "plan": plan.to_json(), "position": asdict(position)}
    checkpoint.write(folder / RESUME, state, facts)


def facts_for_weights(plan: Plan, position: Position) -> dict[str, Any]:
    """Enough to go on from the weights alone. They get handed on, so they name no folder."""
    training = {"recipe": plan.name, **asdict(position)}
    return {"training": training, "run": plan.to_json() | {"data": ""}}


def load(folder: Path) -> tuple[Plan, Position, dict[str, Tensor]]:
    """From the weights alone, the optimiser starts afresh, and the plan has no data."""
    whole = (folder / RESUME).exists()
    path = folder / (RESUME if whole else checkpoint.IN_RUN)
    state, facts = checkpoint.read(path)
    try:
        if whole:
            return Plan.from_json(facts["plan"]), Position(**facts["position"]), state
        at = {key: value for key, value in facts["training"].items() if key != "recipe"}
        state = {f"model/{key}": tensor for key, tensor in state.items()}
        return Plan.from_json(facts["run"]), Position(**at | {"restart": at["step"]}), state
    except (KeyError, TypeError):
        raise NicTrainError(f"{path} is not the state of a run") from None
