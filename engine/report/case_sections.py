"""What plan and comparison reports both say of the patient."""

from ..patient.case import Case
from ..patient.grid import Vector, Volume
from ..patient.planes import center_of, hottest_point


def subject(case: Case) -> str:
    patient_id = case.identity.patient_id
    return f"{case.name} ({patient_id})" if patient_id not in case.name else case.name


def sentence(reason: str) -> str:
    """Give the reason for a missed goal a full stop, and a capital unless it opens on a name."""
    word = reason.partition(" ")[0]
    return (reason[:1].upper() + reason[1:] if word.islower() else reason).rstrip(".") + "."


def patient_facts(case: Case) -> list[tuple[str, object]]:
    levels: dict[float, list[str]] = {}
    for target in case.targets:
        levels.setdefault(target.prescription_gy or 0, []).append(case.label(target))
    prescription = "\n".join(f"{gy:g} Gy: {', '.join(names)}" for gy, names in levels.items())
    name = " ".join(case.identity.patient_name.replace("^", " ").split())
    return [
        ("Patient", name or case.name),
        ("Position", case.patient_position),
        ("Prescription", prescription or "None"),
    ]


def point_of_interest(case: Case, dose: Volume) -> Vector:
    """Return where the slices cross: in the highest target, or else at the hot spot."""
    return center_of(case.targets[0].contours) if case.targets else hottest_point(dose)
