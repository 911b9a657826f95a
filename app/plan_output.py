"""What the planning commands share: their options, the files that they write, and their result."""

import functools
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
    project, report = _free(folder / "plan.braggplan"), _free(folder / "report.pdf")
    save_project(Project(plan.case, plan.setup, (plan,)), project)
    write_plan_report(plan, report, robustness)
    dvh_table, goal_table = _free(folder / "dvh.csv"), _free(folder / "goals.csv")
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
        "warnings": [*plan.case.warnings, *plan.notes],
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


def _free(path: Path) -> Path:
    """Return the path, numbered if it is taken: an earlier project may hold a planner's work."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
