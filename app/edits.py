"""Edits that touch several parts of the document at once, so that they stay in step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ..engine.errors import InputError
from ..engine.patient.case import Case
from ..engine.patient.structure import Role, Structure
from .document import Document

if TYPE_CHECKING:
    from ..engine.plan import Plan

Item = TypeVar("Item")


def with_item(items: tuple[Item, ...], index: int, item: Item) -> tuple[Item, ...]:
    return (*items[:index], item, *items[index + 1 :])


def without_item(items: tuple[Item, ...], index: int) -> tuple[Item, ...]:
    return (*items[:index], *items[index + 1 :])


def unused_name(name: str, taken: Iterable[str]) -> str:
    """Return `name`, with a number after it if it is taken."""
    taken = {each.casefold() for each in taken}
    names = (name if n == 1 else f"{name} {n}" for n in range(1, len(taken) + 2))
    return next(each for each in names if each.casefold() not in taken)


def edit_structure(document: Document, structure: Structure, field: str, value: Any) -> None:
    """Set one field of a structure, and the others that follow from it."""
    case = document.case
    assert case is not None
    changed = replace(structure, **{field: value})
    if field == "name":
        check_name(case, value, but=structure)
    elif field == "prescription_gy" and value and not structure.is_target:
        changed = replace(changed, role=Role.PTV)
    elif field == "standard_name" and value and structure.role is Role.OTHER:
        changed = replace(changed, role=Role.ORGAN)
    elif field == "role" and not changed.is_target:
        changed = replace(changed, prescription_gy=None)
    if field == "role" and value is Role.BODY:
        for other in case.structures:
            if other.role is Role.BODY:
                case = case.with_structure(replace(other, role=Role.OTHER))
    _edit_case(document, f"Edit {structure.name}", case.with_structure(changed))


def check_name(case: Case, name: str, but: Structure | None = None) -> None:
    if not name.strip():
        raise InputError("A structure needs a name.")
    if any(s is not but and s.name.casefold() == name.casefold() for s in case.structures):
        raise InputError(f"There is already a structure called {name}.")


def add_structure(document: Document, structure: Structure) -> int:
    """Add a structure under a new number, and return the number."""
    case = document.case
    assert case is not None
    number = max((s.number for s in case.structures), default=0) + 1
    name = unused_name(structure.name, (s.name for s in case.structures))
    case = case.with_structure(replace(structure, number=number, name=name))
    document.edit(f"Add {name}", case=case, hidden=document.hidden - {number})
    return number


def remove_structure(document: Document, structure: Structure) -> None:
    case = document.case
    assert case is not None
    others = tuple(s for s in case.structures if s.number != structure.number)
    _edit_case(document, f"Remove {structure.name}", replace(case, structures=others))


def select_plan(document: Document, index: int) -> None:
    """Show a plan, with the set-up that it was made from."""
    plan = document.plans[index]
    if index != document.state.selected:
        document.edit(f"Switch to {plan.name}", selected=index, setup=plan.setup)


def duplicate_plan(document: Document, plan: Plan) -> None:
    plans = document.plans
    copy = replace(plan, name=unused_name(f"{plan.name} copy", (p.name for p in plans)))
    document.edit(f"Duplicate {plan.name}", plans=(*plans, copy), selected=len(plans))


def rename_plan(document: Document, plan: Plan, name: str) -> None:
    plans = document.plans
    name = unused_name(name, (p.name for p in plans if p is not plan))
    if name != plan.name and plan in plans:
        renamed = replace(plan, name=name)
        document.edit(f"Rename {plan.name}", plans=with_item(plans, plans.index(plan), renamed))


def remove_plan(document: Document, plan: Plan) -> None:
    index = document.plans.index(plan)
    plans = without_item(document.plans, index)
    index = min(index, len(plans) - 1)
    setup = plans[index].setup if plans else document.setup
    document.edit(f"Remove {plan.name}", plans=plans, selected=index, setup=setup)


def revert_to(document: Document, plan: Plan) -> None:
    """Bring back the structures and set-up that a plan was made from. Added files stay."""
    case = document.case
    assert case is not None
    if not plan.is_current(case, plan.setup):
        case = replace(case, structures=plan.case.structures)
    document.edit(f"Revert to the inputs of {plan.name}", case=case, setup=plan.setup)


def _edit_case(document: Document, text: str, case: Case) -> None:
    """Objectives and beams name structures by label: they follow a new name, and a removal."""
    before, setup = document.case, document.setup
    assert before is not None
    now = {s.number: case.label(s) for s in case.structures}
    labels = {before.label(s): now.get(s.number) for s in before.structures}
    if setup is not None and any(old != new for old, new in labels.items()):
        objectives = tuple(
            replace(objective, structure=name)
            for objective in setup.objectives
            if (name := labels.get(objective.structure, objective.structure)) is not None
        )
        beams = tuple(
            replace(beam, target=labels.get(beam.target or "", beam.target)) for beam in setup.beams
        )
        setup = replace(setup, objectives=objectives, beams=beams)
    document.edit(text, case=case, setup=setup)
