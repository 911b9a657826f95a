"""What happened at past decisions, and the Bayesian belief that follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from ..errors import InputError
from .exponentials import Array
from .model import MAMMOGRAM, WAIT, FollowupModel
from .process import AnyProcess, Process
from .quadrature import QuadratureSizes


class Result(StrEnum):
    """The record of one decision. A true positive has none, since it ends the follow-up."""

    NEGATIVE = "negative"
    FALSE_POSITIVE = "false-positive"
    MISSED = "missed"
    WAITED = "waited"
    FALSE_ALARM = "false-alarm"

    @property
    def action(self) -> str:
        """What was done. A woman who misses her mammogram can still find a tumor herself."""
        return MAMMOGRAM if self in (Result.NEGATIVE, Result.FALSE_POSITIVE) else WAIT

    @property
    def had_biopsy(self) -> bool:
        return self in (Result.FALSE_POSITIVE, Result.FALSE_ALARM)

    @property
    def label(self) -> str:
        return self.replace("-", " ")


@dataclass(frozen=True)
class Belief:
    """The chance of each hidden state, and the mean size of a tumor if one is there."""

    healthy: float
    recurrence: float
    second_primary: float
    recurrence_mm: float | None
    second_primary_mm: float | None


def parse_history(history: str | Iterable[str], decisions: int) -> tuple[Result, ...]:
    """Read results such as "waited, negative, false-positive"."""
    if isinstance(history, str):
        history = history.split(",") if history.strip() else []
    results = []
    for word in history:
        try:
            results.append(Result("-".join(word.casefold().replace("_", " ").split())))
        except ValueError:
            raise InputError(f"history: {word!r} is none of {', '.join(Result)}") from None
    if len(results) > decisions:
        raise InputError(f"history: {len(results)} results, but only {decisions} decisions")
    return tuple(results)


def uneventful(schedule: str) -> tuple[Result, ...]:
    """Return the history in which a schedule is kept and nothing is ever found."""
    return tuple(Result.NEGATIVE if action == MAMMOGRAM else Result.WAITED for action in schedule)


def belief_rows(process: AnyProcess, history: Sequence[Result]) -> list[Array]:
    """Return the belief before each result, and at the epoch after the last, if she lives."""
    rows = [process.fresh[0]]
    for t, result in enumerate(history):
        if result.had_biopsy:
            rows.append(process.fresh[t + 1])
            continue
        row = process.normalized(t + 1, process.forward(t, result.action, rows[-1][None]))[0]
        if row @ process.one[t + 1] < 0.5:
            raise InputError(f"in this model, decision {t + 1} cannot pass with nothing found")
        rows.append(row)
    return rows


def beliefs(model: FollowupModel, history: str | Iterable[str]) -> list[tuple[Belief, Belief]]:
    """Return the belief just before and just after each result of a history."""
    results = parse_history(history, model.decisions)
    process = Process(model, QuadratureSizes)
    pairs = []
    for t, (result, row) in enumerate(zip(results, belief_rows(process, results), strict=False)):
        after = row.copy()
        after[0] = 1 if result.had_biopsy else row[0] * model.detection(result.action).specificity
        for sizes, part in process.parts(t, after):
            part *= 0 if result.had_biopsy else sizes.missed(t, result.action)
        pairs.append((_summary(process, t, row), _summary(process, t, after)))
    return pairs


def _summary(process: Process[QuadratureSizes], t: int, row: Array) -> Belief:
    row = row / row.sum()
    (first, first_mm), (second, second_mm) = (
        (max(float(part.sum()), 0.0), float(part @ sizes.size_mm))
        for sizes, part in process.parts(t, row)
    )
    return Belief(
        float(row[0]),
        first,
        second,
        first_mm / first if first > 1e-12 else None,
        second_mm / second if second > 1e-12 else None,
    )
