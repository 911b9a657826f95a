"""`braggplan plan`"""

from dataclasses import replace
from typing import Annotated

import typer

from ...engine.progress import Update
from .. import plan_output as common
from ..terminal import AsJson, Paths, Pick, progress_bar


def plan(
    paths: Paths,
    out: common.Out,
    modality: common.Modality = None,
    planner: common.Planner = "auto",
    protocol: common.ProtocolName = None,
    rx: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=GY", help="A target's prescription; may be repeated."),
    ] = None,
    fractions: common.Fractions = None,
    beams: common.GantryAngles = None,
    spot_spacing: common.SpotSpacing = None,
    grid: common.GridMm = 3.0,
    machine: common.MachineName = None,
    robust: common.Robust = False,
    single_field: common.SingleField = False,
    seed: common.Seed = 0,
    weights: common.Weights = None,
    pick: Pick = None,
    accept_ct: common.AcceptCt = False,
    as_json: AsJson = False,
) -> None:
    """Plan a patient, and write the DICOM files, a project and a report."""
    from ...engine.io.open import open_case

    doses_gy = common.prescriptions(rx)
    angles = common.gantry_angles(beams)
    with progress_bar() as progress:
        case = open_case(*paths, pick=pick, progress=progress).with_prescriptions(doses_gy)
        case = replace(case, ct_fault="") if accept_ct else case
        common.make_folder(out)
        progress(Update("Starting the planner", 0))
        common.announce_compiling()
        from ...engine.autoplan.planner import auto_plan

        result = auto_plan(
            case,
            planner=planner,
            seed=seed,
            weights=weights or (),
            progress=progress,
            modality=modality,
            protocol=protocol,
            machine=machine,
            fractions=fractions,
            beams=angles,
            spot_spacing_mm=spot_spacing,
            grid_mm=grid,
            robust=robust,
            single_field=single_field,
        )
        written = common.write_plan(result, out, progress)
    common.show_plan(result, written, as_json)
