"""The stages, in order. Each is imported and built on first use, so the window appears at once."""

from dataclasses import dataclass

from .planning import Planning
from .stage import Stage


@dataclass(frozen=True)
class StageEntry:
    title: str
    explanation: str
    needs_case: bool = True


STAGES = {
    "patient": StageEntry("Patient", "Review the structures and prescriptions"),
    "plan": StageEntry("Plan", "Beams, objectives, dose and goals"),
    "compare": StageEntry("Compare", "Any two doses side by side, and many plans' goals"),
    "followup": StageEntry("Follow-up", "Choose a schedule of scans after treatment", False),
}


def build_stage(name: str, planning: Planning) -> Stage:
    match name:
        case "patient":
            from .patient_stage import PatientStage

            return PatientStage(planning)
        case "plan":
            from .plan_stage import PlanStage

            return PlanStage(planning)
        case "compare":
            from .compare_stage import CompareStage

            return CompareStage(planning.document, planning.jobs)
        case "followup":
            from .followup_stage import FollowupStage

            return FollowupStage(planning.document, planning.jobs)
    raise KeyError(name)
