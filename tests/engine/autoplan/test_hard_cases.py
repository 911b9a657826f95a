"""Unusual patients get a sound plan, or a plain reason."""

from dataclasses import replace

import numpy as np
import pytest
from braggplan.engine.autoplan.planner import auto_plan, default_setup
from braggplan.engine.patient.contours import fill
from braggplan.engine.patient.grid import Volume


def assert_sound(plan):
    assert plan.goals.met == len(plan.goals) >= 3, plan.goals


def test_a_target_at_the_skin(shapes):
    case = shapes.water(PTV60=shapes.box((-20, -61.5, -15), (20, -45, 15)))
    assert_sound(auto_plan(case, protocol="head-neck"))


def test_a_target_of_0_3_cc(shapes):
    assert_sound(auto_plan(shapes.water(PTV60=shapes.ball((1, 2, 0.5), 4.15))))


def test_a_target_of_3_liters(shapes):
    case = shapes.water(126, 6.0, PTV50=shapes.ball((0, 0, 0), 89.5))
    assert_sound(auto_plan(case, grid_mm=5, spot_spacing_mm=9))


@pytest.mark.parametrize("position", ["HFP", "FFS"])
def test_another_position_gives_the_same_plan_in_the_patient(shapes, position):
    case = shapes.water(PTV60=shapes.ball((30, -10, 5), 15))
    usual, turned = (
        auto_plan(replace(case, patient_position=p), planner="rules") for p in ("HFS", position)
    )
    assert np.abs(turned.dose.values - usual.dose.values).mean() < 0.1
    assert turned.score == pytest.approx(usual.score, abs=0.03)


def test_metal_in_a_beams_path_is_noted_until_it_is_overridden(shapes):
    screw = shapes.box((20, -30, -6), (32, -18, 6))
    case = shapes.water(PTV60=shapes.ball((0, 0, 0), 18), Screw=screw)
    values = np.where(fill(screw, case.ct.grid), 8000, 0).astype(np.int16)
    case = replace(case, ct=Volume(case.ct.grid, values))
    plan = auto_plan(case, beams=[50, 180, 300])
    assert_sound(plan)
    (note,) = plan.notes
    assert note.startswith("Beam G50 passes through 1.") and "metal" in note
    case = case.with_structure(replace(case.structure("Screw"), stopping_power=3.1))
    assert not auto_plan(case, beams=[50], planner="rules").notes


def test_a_beam_through_the_end_of_the_ct_is_noted(shapes):
    case = shapes.water(PTV60=shapes.ball((0, 0, 0), 20))
    setup = default_setup(case, beams=[90], grid_mm=5)
    vertex = replace(setup, beams=(replace(setup.beams[0], couch_deg=270),))
    (note,) = auto_plan(case, vertex, planner="rules").notes
    assert note.startswith("Beam G90 enters through an end of the CT")
