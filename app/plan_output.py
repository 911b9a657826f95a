"""What the planning commands share: their options, the files that they write, and their result."""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..engine.errors import InputError
from ..engine.progress import Progress, Update
from .terminal import print_json, print_table, say

if TYPE_CHECKING:
    from ..engine.plan import Plan

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Modality = Annotated[str | None, typer.Option(help="proton (the default) or carbon.")]
Planner = Annotated[
    str,
    typer.Option(
        help="auto is the whole pipeline, and goals is that with no policy. rules, "
        "ppo, qmix, constant and random stop before the "
        "goal stage; rules is the first solve alone."
    ),
]
ProtocolName = Annotated[
    str | None, typer.Option(help="A built-in protocol's name, or a TOML file.")
]
Fractions = Annotated[int | None, typer.Option(help="The number of fractions.")]
GantryAngles = Annotated[
    str | None, typer.Option(metavar="60,180,300", help="Gantry angles in degrees.")
]
SingleField = Annotated[
    bool, typer.Option("--single-field", help="Make each beam cover the targets on its own.")
]
MachineName = Annotated[
    str | None, typer.Option("--machine", help="A machine's TOML file or matRad .mat file.")
]
GridMm = Annotated[float, typer.Option("--grid", metavar="MM", help="The dose grid's spacing.")]
SpotSpacing = Annotated[
    float | None, typer.Option(metavar="MM", help="The distance between spots in a layer.")
]
Robust = Annotated[
    bool, typer.Option("--robust", help="Optimize for the worst of 21 setup and range errors.")
]
Seed = Annotated[int, typer.Option(min=0, help="For the first organ limits and random actions.")]
Weights = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Use weights from `braggplan train`; may be repeated."),
]
AcceptCt = Annotated[
    bool, typer.Option("--accept-ct", help="Use a CT that has a fault, such as missing slices.")
]


@functools.cache
def announce_compiling() -> None:
    """Say so, once, if numba has to compile: the first run is a minute slower than the rest."""
    from numba.core import event

    class Notice(event.Listener):
        is_due = True

        def on_start(self, event: object) -> None:
            if self.is_due:
                self.is_due = False
                say("Compiling the dose engine. This happens on the first run only.", error=True)

        def on_end(self, event: object) -> None:
            pass

    event.register("numba:compile", Notice())


def make_folder(folder: Path) -> None:
    """Fail before the work, not after it, where the folder cannot be written."""
    from tempfile import TemporaryFile

    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from error


def write_plan(plan: "Plan", folder: Path, progress: Progress) -> dict[str, Any]:
    """Write the DICOM files, the project, the report and the tables; return the JSON result."""
    from ..engine.evaluate.robust import evaluate_robustness
    from ..engine.io.csv_export import export_dvhs, export_goals
    from ..engine.io.project import Project, save_project
    from ..engine.report.plan_report import write_plan_report

    robustness = evaluate_robustness(plan, progress=progress) if plan.setup.robustness else None
    progress(Update("Writing DICOM", 1.0))
    files = plan.export_dicom(folder)
    progress(Update("Writing the project and the report", 1.0))
    paths = [folder / name for name in ("plan.braggplan", "report.pdf", "dvh.csv", "goals.csv")]
    kept = [note for path in paths for note in set_aside(path)]
    project, report, dvh_table, goal_table = paths
    save_project(Project(plan.case, plan.setup, (plan,)), project)
    write_plan_report(plan, report, robustness)
    export_dvhs(plan.case, [plan.dose], dvh_table)
    export_goals(plan.goals, goal_table)
    setup = plan.setup
    result = {
        "rtdose": files.rtdose,
        "rtplan": files.rtplan,
        "rtstruct": files.rtstruct,
        "project": project,
        "report": report,
        "dvh_csv": dvh_table,
        "goals_csv": goal_table,
        "modality": setup.machine.modality,
        "machine": setup.machine.name,
        "rbe": setup.machine.rbe.description,
        "protocol": setup.protocol.name,
        "fractions": setup.fractions,
        "beams": [
            {
                "name": beam.name,
                "gantry_deg": beam.gantry_deg,
                "couch_deg": beam.couch_deg,
                "range_shifter_mm": beam.range_shifter_mm,
                "layers": len(spots.layers_mev),
                "spots": len(spots),
                "meterset": float(spots.mu.sum()),
            }
            for beam, spots in zip(setup.beams, plan.spots, strict=True)
        ],
        "spots": plan.spot_count,
        "score": plan.score,
        "goals": plan.goals.to_json(),
        "steps": [{"name": s.name, "score": s.score, "seconds": s.seconds} for s in plan.steps],
        "warnings": [*plan.case.warnings, *plan.notes, *kept[:1]],
    }
    if robustness:
        result["worst_case_goals"] = robustness.worst_goals.to_json()
        result["worst_case_d95_gy"] = robustness.worst_d95_gy
    return result


def show_plan(plan: "Plan", result: dict[str, Any], as_json: bool) -> None:
    for warning in result["warnings"]:
        say(f"Note: {warning}", error=True)
    if as_json:
        print_json(result)
        return
    if plan.goals:
        print_table(
            f"{plan.goals.met} of {len(plan.goals)} goals met",
            ("Structure", "Goal", "Value", "Status", "Why"),
            ((r.goal.region, r.goal.text, r.value_text, r.status, r.reason) for r in plan.goals),
        )
    say(
        f"{result['machine']} ({result['rbe']}), {result['fractions']} fractions, "
        f"{plan.spot_count:,} spots, score {plan.score:.3f}"
    )
    for key in ("rtdose", "rtplan", "project", "report"):
        say(f"{key:8}{result[key]}")


def set_aside(path: Path) -> list[str]:
    """Number a file that is in the way, since it may hold a planner's work; return a note of it."""
    if not path.exists():
        return []
    names = (path.with_stem(f"{path.stem}-earlier-{n}") for n in itertools.count(1))
    try:
        kept = path.rename(next(name for name in names if not name.exists()))
    except OSError as error:
        raise InputError(f"{path}: cannot be renamed: {error.strerror or error}") from error
    return [f"The earlier {path.name} is kept as {kept.name}."]


def prescriptions(texts: Sequence[str] | None) -> dict[str, float]:
    """Read the values of --rx."""
    doses_gy = {}
    for text in texts or ():
        name, _, dose = text.rpartition("=")
        if not name:
            raise InputError(f"--rx {text}: write it as NAME=GY, such as PTV=70.")
        doses_gy[name] = _number(dose.casefold().removesuffix("gy"), f"--rx {text}")
    return doses_gy


def gantry_angles(text: str | None) -> list[float] | None:
    """Read the value of --beams."""
    return None if text is None else [_number(part, "--beams") for part in text.split(",")]


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: {text.strip()!r} is not a number.") from None
