"""Training the agents on a folder of patients."""

from pathlib import Path
from typing import Any

from ...progress import Progress, silent
from ..workers import executor
from .run import ROUND, Run

SHIPPED_EPISODES = 256
_EPISODES_A_MINUTE = 28
"""On one core. A count ends a run, not a clock, so a seed gives the same weights on any load."""


def train(
    folder: Path,
    out: Path,
    *,
    minutes: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Train on a folder's patients and on phantoms, write the weights, and return their results.

    The last sixth of the patients only judge: the network that does best on them is the one kept.
    """
    episodes = SHIPPED_EPISODES if minutes is None else round(minutes * _EPISODES_A_MINUTE)
    with executor(workers, scheduler) as pool:
        return Run(pool, Path(out), max(episodes, ROUND), seed, progress).train(
            Path(folder), resume
        )
