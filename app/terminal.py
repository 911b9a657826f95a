"""What all commands share: common options, progress on standard error, and the JSON result."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as ProgressBar
from rich.table import Table
from rich.text import Text

from ..engine.errors import InputError
from ..engine.progress import Progress, Update

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Paths = Annotated[
    list[Path],
    typer.Argument(
        metavar="PATH...",
        help="DICOM files, folders or zips, an OpenKBP patient, or a project file.",
    ),
]
Pick = Annotated[
    str | None,
    typer.Option(help="Where the paths hold several patients or series: its number in the list."),
]


@contextmanager
def progress_bar(hold_seconds: float = 10.0) -> Iterator[Progress]:
    """Yield a callback that draws a bar on a terminal, or else prints each new message.

    Printed messages are held back until the work is under way, so that a mistake gets one line.
    """
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    last, held, due = "", [], time.monotonic() + hold_seconds
    with ProgressBar(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1.0)

        def report(update: Update) -> None:
            nonlocal last, due
            bar.update(task, description=update.message, completed=update.fraction)
            if not console.is_terminal and update.message != last:
                held.append(update.message)
            last = update.message
            due = due if update.detail is None else 0.0
            while held and time.monotonic() >= due:
                say(held.pop(0), error=True)

        yield report


def require_apart(inputs: Sequence[Path | None], outputs: Sequence[Path | None]) -> None:
    """Refuse to write one file over another, or over what is read."""
    seen = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in seen:
            raise InputError(f"{path}: named twice, so it would be overwritten.")
        seen.add(path.resolve())


def say(text: str, error: bool = False) -> None:
    """Print a line as plain text, with no control characters from a file's names."""
    typer.echo(_plain(text), err=error)


def print_json(result: dict[str, Any]) -> None:
    typer.echo(json.dumps(result, indent=1, allow_nan=False, default=str))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*header, title=Text(_plain(title)), title_justify="left", box=box.SIMPLE_HEAD)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(Text(_plain(str(cell))) for cell in row))
    Console().print(table)


def _plain(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
