"""How long work reports back, and how it is stopped."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Update:
    """One report. `detail` carries a live result, such as an `Iteration` or a `Step`."""

    message: str
    fraction: float | None = None
    detail: object = None


Progress = Callable[[Update], None]
"""Called several times a second. To stop the work, raise `Cancelled` from it."""


def silent(update: Update) -> None:
    """The default `Progress`."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """Return a callback whose 0 to 1 fills `start` to `end` of `progress`."""

    def report(update: Update) -> None:
        if update.fraction is not None:
            update = replace(update, fraction=start + (end - start) * update.fraction)
        progress(update)

    return report
