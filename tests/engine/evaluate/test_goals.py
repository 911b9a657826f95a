"""Goals, the scorecard and outcomes, on cubes in a row whose doses are worked by hand."""

import json
import math
import runpy
from dataclasses import replace

import numpy as np
import pytest
from braggplan.engine.errors import InputError
from braggplan.engine.evaluate.dvh import Dvh
from braggplan.engine.evaluate.goal_rule import GoalRule
from braggplan.engine.evaluate.goals import GoalResults, evaluate_goals, goals_for, unused_rules
from braggplan.engine.evaluate.outcome import load_outcome_models, ntcp, outcomes, tcp
from braggplan.engine.evaluate.protocol import Protocol, default_protocol, load_protocol
from braggplan.engine.evaluate.scorecard import scorecard, scorer_for
from braggplan.engine.io.open import open_case
from braggplan.engine.patient.case import Case, Dose, DoseUnit
from braggplan.engine.patient.contours import contours_from_polygons, fill
from braggplan.engine.patient.grid import Grid
from braggplan.engine.patient.names import recognize, standard_names
from braggplan.engine.patient.structure import Role, Structure
from scipy import integrate, stats


def bar(x0, x1):
    return contours_from_polygons([[(x0, 0, 5), (x1, 0, 5), (x1, 10, 5), (x0, 10, 5)]], 10)


def cubes(**doses_gy):
    """Return a case with a cube of 1 cc for each name, and a dose that is even in each."""
    structures = [Structure(n, name, bar(20 * n, 20 * n + 10)) for n, name in enumerate(doses_gy)]
    values = np.repeat(np.array(list(doses_gy.values()), np.float32), 4)
    grid = Grid((-2.5, 0, 0), (5, 10, 10), (2, 2, len(values)))
    dose = Dose(grid, np.broadcast_to(values, grid.shape), fractions=35)
    return recognize(Case("case", structures=tuple(structures))), dose


def protocol_of(*rules):
    return Protocol(name="test").with_goals(GoalRule.create(*rule) for rule in rules)


def test_pass_acceptable_and_fail():
    case, dose = cubes(PTV70=66.5, PTV60=56.5, CTV54=50, Cord=45.1, Parotid_L=26, zCord=70)
    results = evaluate_goals(case, load_protocol("head-neck"), dose)
    assert [(str(r.goal), r.status, r.goal.priority) for r in results] == [
        ("PTV70: D99% >= 66.5 Gy", "pass", 2),
        ("PTV60: D99% >= 57 Gy", "acceptable", 2),
        ("CTV54: D99% >= 53.46 Gy", "fail", 2),
        ("PTV70: D2% <= 77 Gy", "pass", 2),
        ("Cord: D0.03cc <= 45 Gy", "fail", 1),
        ("Parotid_L: Dmean <= 26 Gy", "pass", 3),
    ]
    assert str(results).endswith("3 of 6 goals met")
    assert GoalResults.from_json(json.loads(json.dumps(results.to_json()))) == results


def test_a_structure_set_aside_has_no_goal():
    case, _ = cubes(Cord=0)
    aside = case.with_structure(replace(case.structures[0], role=Role.OTHER))
    assert [len(goals_for(c, load_protocol("generic"))) for c in (case, aside)] == [1, 0]


def test_both_lungs_are_judged_together_and_the_liver_without_its_gtv():
    case, dose = cubes(Lung_L=30, Lung_R=6, Liver=20)
    case = recognize(case.with_structure(Structure(9, "GTV", bar(40, 45))))
    found = {r.goal.region: r.value for r in evaluate_goals(case, load_protocol("generic"), dose)}
    assert found == pytest.approx({"Lung_L + Lung_R": 18, "Liver - GTV": 20})


def test_specific_rules_overrule_general_ones_and_own_names_match():
    case, _ = cubes(LeftParotid=0, RightParotid=0, Graft=0, PTV50=0)
    protocol = protocol_of(
        ("left parotid", "mean < 2000 cGy"),
        ("Parotid", "Dmean <= 26 Gy"),
        ("graft", "V50% <= 2 cc"),
        ("Heart", "Dmean <= 5 Gy"),
    )
    assert [str(goal) for goal in goals_for(case, protocol)] == [
        "LeftParotid: Dmean <= 20 Gy",
        "RightParotid: Dmean <= 26 Gy",
        "Graft: V25Gy[cc] <= 2 cc",
    ]
    assert unused_rules(case, protocol) == protocol.goals[3:]


@pytest.mark.parametrize("name", ["openkbp", "head-neck", "liver", "lung", "generic"])
@pytest.mark.parametrize("target", ["PTV60", "CTV60", "GTV60"])
def test_every_protocol_asks_for_coverage_and_limits_hot_spots(name, target):
    goals = goals_for(cubes(**{target: 60, "Body": 0})[0], load_protocol(name))
    assert [(g.structure, g.at_most) for g in goals] == [
        (target, False),
        (target, True),
        ("Body", True),
    ]
    assert [g.limit for g in goals[1:]] == [66, 69]


def test_fraction_doses_are_scaled_and_unclear_doses_refused():
    case, dose = cubes(Cord=2, PTV70=2)
    protocol, fraction = load_protocol("head-neck"), replace(dose, per_fraction=True)
    assert [r.value for r in evaluate_goals(case, protocol, fraction)] == pytest.approx([70] * 3)
    for unclear, cause in (
        (replace(fraction, fractions=None), "one fraction"),
        (replace(dose, unit=DoseUnit.RELATIVE), "relative"),
    ):
        for judge in (lambda c, d: evaluate_goals(c, protocol, d), scorecard, outcomes):
            with pytest.raises(InputError, match=cause):
                judge(case, unclear)


@pytest.mark.parametrize(("edge_gy", "status"), [(40, "fail"), (2, "pass")])
def test_an_organ_does_not_pass_because_the_dose_grid_cuts_it_off(edge_gy, status):
    case, dose = cubes(Parotid_L=edge_gy)
    case = case.with_structure(replace(case.structures[0], contours=bar(5, 45)))
    (result,) = evaluate_goals(case, load_protocol("head-neck"), dose)
    assert (result.value, result.status) == (pytest.approx(edge_gy / 4), status)
    assert result.reason.startswith("75% of it lies outside the dose grid")


def test_openkbp_goals_are_the_referees_criteria(shared):
    """At the CT's voxel centers, where the referee samples, the goals give its values."""
    path = shared / "data/openkbp/train/pt_66.zip"
    referee = runpy.run_path(str(shared / "tools/referee.py"))
    criteria = referee["main"](path)["clinical"]["criteria"]
    limits = referee["HOTTEST_0_1_CC"] | referee["MEAN"]
    limits |= {name: 0.95 * dose_gy for name, dose_gy in referee["TARGETS"].items()}
    case = open_case(path)
    dose, goals = case.doses[0], goals_for(case, default_protocol(case))
    goals = [goal for goal in goals if str(goal.metric) not in ("D2%", "Dmax")]
    assert sorted(goal.structure for goal in goals) == sorted(criteria)
    for goal in goals:
        parts = [case.structure(name).contours for name in (goal.structure, *goal.together_with)]
        mask = np.any([fill(part, dose.grid) for part in parts], axis=0)
        value = goal.metric.value(Dvh.from_samples(dose.values[mask], dose.grid.voxel_cc))
        assert goal.limit == pytest.approx(limits[goal.structure])
        assert value == pytest.approx(criteria[goal.structure]["gy"], abs=1.0)
        assert (goal.status_of(value) == "pass") == criteria[goal.structure]["met"]


@pytest.mark.parametrize(
    ("organ", "x_mm", "site"),
    [
        ("Liver", 0, "liver"),
        ("Lung_R", 0, "lung"),
        ("Lung_R", 9.5, "generic"),
        ("Eye", 9.5, "head-neck"),
    ],
)
def test_the_default_protocol_follows_where_the_target_lies(organ, x_mm, site):
    case, _ = cubes(**{organ: 0, "Heart": 0, "Lung_L": 0})
    case = recognize(case.with_structure(Structure(9, "PTV70", bar(x_mm, x_mm + 10))))
    assert default_protocol(case).name == site


def test_a_full_case_has_the_papers_25_rows():
    case, _ = cubes(CTV70=0, PTV70=0, Body=0, **dict.fromkeys(standard_names(), 0))
    criteria = scorer_for(case).criteria
    assert (len(criteria), sum(c.points for c in criteria)) == (25, 100)
    assert len({c.region for c in criteria}) == 19
    for c in criteria:
        values = (2 * c.zero - c.goal, (c.zero + c.goal) / 2, c.goal, c.best, 2 * c.best - c.goal)
        assert [c.points_for(v) / c.points for v in values] == pytest.approx([0, 0.5, 1, 1.1, 1.1])


def test_a_scorecard_worked_by_hand_with_two_ptvs_and_one_organ():
    case, dose = cubes(PTV70=70, PTV56=54, Cord=51)
    card = scorecard(case, dose)
    assert {row.name: row.points for row in card.rows} == pytest.approx(
        {
            "PTV70 V95%": 11,
            "PTV56 V95%": 11,
            "PTV70 V100%": 6.6,
            "PTV56 V100%": 0,
            "PTV70 HI": 11,
            "Cord D0.03cc": 5,
        }
    )
    assert card.total == pytest.approx(100 * 44.6 / (1.1 * 52))
    quick = {("PTV70",): 70, ("PTV56",): 54, ("Cord",): 51}
    dvhs = {region: Dvh.from_samples([quick[region]], 1) for region in scorer_for(case).regions}
    assert scorer_for(case).score(dvhs).total == pytest.approx(card.total)
    with pytest.raises(InputError, match="needs a target"):
        scorecard(*cubes(Cord=1))


def test_ntcp_follows_lymans_curve_on_dose_in_2_gy_fractions():
    parotid = next(model for model in load_outcome_models().ntcp if model.organ == "Parotid")
    assert ntcp(Dvh.from_samples([46], 1), parotid, 23) == pytest.approx(0.5)
    # Ten fractions of 4 Gy equal 56 Gy in 2 Gy fractions, here in half of the organ.
    expected = stats.norm.cdf((56 * 0.5**0.7 - 46) / (0.18 * 46))
    assert ntcp(Dvh.from_samples([0, 40], 1), parotid, 10) == pytest.approx(expected)


def test_tcp_matches_the_integral_over_alpha():
    model, dvh = load_outcome_models().tcp, Dvh.from_samples([70], 50)

    def control(alpha):
        return math.exp(-5e8 * math.exp(-alpha * 70 * 1.2))

    expected = integrate.quad(lambda a: control(a) * stats.norm.pdf(a, 0.3, 0.07), 0, 1)[0]
    assert tcp(dvh, model, 35) == pytest.approx(expected, abs=1e-4)
    alike = model.model_copy(update={"alpha_spread_per_gy": 0})
    assert tcp(dvh, alike, 35) == pytest.approx(control(0.3))


def test_outcomes_cover_targets_and_modeled_organs_and_need_the_fractions():
    case, dose = cubes(PTV70=70, Lung_L=20, Lung_R=10, Parotid_L=46, Lips=9)
    found = {(o.structure, o.kind): o.probability for o in outcomes(case, dose, 23)}
    assert list(found) == [("PTV70", "TCP"), ("Parotid_L", "NTCP"), ("Lung_L + Lung_R", "NTCP")]
    assert found["Parotid_L", "NTCP"] == pytest.approx(0.5)
    with pytest.raises(InputError, match="number of fractions"):
        outcomes(case, replace(dose, fractions=None))
