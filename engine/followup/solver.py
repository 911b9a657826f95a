"""The best policy, by backward induction over alpha functions."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..progress import Progress, Update, silent
from .exponentials import Array, ExponentialSizes
from .history import belief_rows, parse_history
from .model import ACTIONS, MAMMOGRAM, FollowupModel
from .process import AnyProcess, Process
from .pruning import best_at, undominated
from .quadrature import QuadratureSizes

SOLVERS = ("auto", "exact", "quadrature")

_MAX_PAIRWISE = 512
"""Past this many functions, comparing every pair costs more than it saves."""
_BLOCK = 256


@dataclass(frozen=True)
class Advice:
    """The decisions that remain, for as long as nothing is found, and the QALYs from here on."""

    schedule: str
    expected_qalys: float


@dataclass(frozen=True, eq=False)
class _Plans:
    """The alpha functions of one epoch, each with its actions along the all-negative path."""

    schedules: list[str]
    alphas: Array

    @property
    def mammograms(self) -> Array:
        return np.array([schedule.count(MAMMOGRAM) for schedule in self.schedules], float)

    def only(self, rows: Iterable[int]) -> "_Plans":
        rows = list(rows)
        return _Plans([self.schedules[row] for row in rows], self.alphas[rows])

    def advice(self, belief: Array) -> Advice:
        best = best_at(belief[None], self.alphas, self.mammograms)[0]
        return Advice(self.schedules[best], float(self.alphas[best] @ belief))


@dataclass(frozen=True, eq=False)
class FollowupPolicy:
    """The best action after every history."""

    model: FollowupModel
    solver: str
    restarts: tuple[Advice, ...] = field(repr=False)
    """For each epoch, the advice to a woman who was known to be healthy at the one before."""
    _process: AnyProcess = field(repr=False)
    _plans: tuple[_Plans, ...] = field(repr=False)

    @property
    def schedule(self) -> str:
        """M or W for each decision, for as long as every result is negative."""
        return self.restarts[0].schedule

    @property
    def expected_qalys(self) -> float:
        return self.restarts[0].expected_qalys

    @property
    def functions_kept(self) -> tuple[int, ...]:
        """The number of alpha functions at each epoch, after pruning."""
        return tuple(len(plans.schedules) for plans in self._plans)

    def after(self, history: str | Iterable[str]) -> Advice:
        """Return the best way on from these results, such as "waited, false-positive"."""
        results = parse_history(history, self.model.decisions)
        return self._plans[len(results)].advice(belief_rows(self._process, results)[-1])


def process_for(model: FollowupModel, solver: str) -> tuple[str, AnyProcess]:
    """Return the name of the solver that applies, and the model in its terms."""
    if solver not in SOLVERS:
        raise InputError(f"solver: {solver!r} is none of {', '.join(SOLVERS)}")
    if solver == "exact" and not model.is_exponential:
        raise InputError("solver: 'exact' needs exponential growth and curves; use 'quadrature'")
    if solver != "quadrature" and model.is_exponential:
        return "exact", Process(model, ExponentialSizes)
    return "quadrature", Process(model, QuadratureSizes)


def solve_followup(
    model: FollowupModel, solver: str = "auto", progress: Progress = silent
) -> FollowupPolicy:
    """Return the policy with the most expected QALYs.

    Plans double with each epoch backward, and histories with each epoch forward. So the later
    half drops functions that are dominated in every state, and the earlier half keeps only those
    that are best after some history. Neither set grows much past 2^(N/2).
    """
    name, process = process_for(model, solver)
    count = model.decisions
    reachable = _reachable_beliefs(process, (count + 1) // 2)
    epochs = [_Plans([""], process.final_reward()[None])]
    restarts = [epochs[0].advice(process.fresh[count])]
    for t in reversed(range(count)):
        update = Update("Solving the follow-up model", 1 - (t + 1) / count)
        progress(update)
        later, restart = epochs[-1], restarts[-1].expected_qalys
        plans = _Plans(
            [action + schedule for action in ACTIONS for schedule in later.schedules],
            np.vstack([process.backward(t, action, later.alphas, restart) for action in ACTIONS]),
        )
        if t < len(reachable):
            beliefs, mammograms, winners = reachable.pop(), plans.mammograms, set()
            for start in range(0, len(beliefs), _BLOCK):
                progress(update)
                winners.update(best_at(beliefs[start : start + _BLOCK], plans.alphas, mammograms))
            plans = plans.only(sorted(winners))
        elif len(plans.schedules) <= _MAX_PAIRWISE:
            plans = plans.only(undominated(process.witnesses(t, plans.alphas)))
        epochs.append(plans)
        restarts.append(plans.advice(process.fresh[t]))
    return FollowupPolicy(model, name, tuple(restarts[::-1]), process, tuple(epochs[::-1]))


def _reachable_beliefs(process: AnyProcess, epochs: int) -> list[Array]:
    """Return the belief after every possible history, for each of the first epochs."""
    reachable = [process.fresh[0][None]]
    for t in range(epochs - 1):
        negatives = [process.forward(t, action, reachable[t]) for action in ACTIONS]
        reachable.append(process.normalized(t + 1, np.vstack([*negatives, process.fresh[t + 1]])))
    return reachable
