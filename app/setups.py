"""Changes to a set-up that bring others with them. They take the planner, and run as jobs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ..engine.dose.beam import Beam
from ..engine.optimize.robustness import Robustness
from ..engine.patient.case import Case
from ..engine.plan import PlanSetup


def with_machine(
    planner: ModuleType, case: Case, setup: PlanSetup, source: str | Path
) -> PlanSetup:
    """Another particle starts afresh. Else all stays, with the new machine's range shifters."""
    from ..engine.dose.machine import load_machine

    machine = load_machine(source)
    if machine.modality != setup.machine.modality:
        made = _default(planner, case, setup, machine=machine)
        return replace(made, robustness=setup.robustness)
    shifters = machine.range_shifters_mm or (0.0,)
    beams = tuple(
        replace(
            beam, range_shifter_mm=min(shifters, key=lambda mm: abs(mm - beam.range_shifter_mm))
        )
        if beam.range_shifter_mm
        else beam
        for beam in setup.beams
    )
    return replace(setup, machine=machine, beams=beams)


def with_protocol(
    planner: ModuleType, case: Case, setup: PlanSetup, source: str | Path
) -> PlanSetup:
    from ..engine.evaluate.protocol import load_protocol

    return _default(planner, case, setup, protocol=load_protocol(source))


def with_rule_objectives(planner: ModuleType, case: Case, setup: PlanSetup) -> PlanSetup:
    return replace(setup, objectives=_default(planner, case, setup).objectives)


def with_robustness(
    planner: ModuleType, case: Case, setup: PlanSetup, robustness: Robustness | None
) -> PlanSetup:
    """Where no objective is robust yet, make those robust that the rules would."""
    setup = replace(setup, robustness=robustness)
    if robustness is None or any(objective.robust for objective in setup.objectives):
        return setup
    robust = {(o.structure, o.kind) for o in _default(planner, case, setup).objectives if o.robust}
    objectives = tuple(replace(o, robust=(o.structure, o.kind) in robust) for o in setup.objectives)
    return replace(setup, objectives=objectives)


def widest_gap_deg(beams: Sequence[Beam]) -> float:
    """Return the gantry angle, to 5 degrees, that lies farthest from all these beams."""
    angles = sorted(beam.gantry_deg % 360 for beam in beams)
    if not angles:
        return 0.0
    gaps = zip(angles, [*angles[1:], angles[0] + 360], strict=True)
    start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
    return float(5 * round((start + end) / 10) % 360)


def _default(planner: ModuleType, case: Case, setup: PlanSetup, **changes: Any) -> PlanSetup:
    options = {
        "machine": setup.machine,
        "protocol": setup.protocol,
        "grid_mm": setup.grid_mm,
        "robust": setup.robustness is not None,
        "single_field": setup.single_field,
    } | changes
    if "machine" not in changes:
        options["spot_spacing_mm"] = setup.spot_spacing_mm
    return planner.default_setup(case, options["machine"].modality, **options)
