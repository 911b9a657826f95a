import csv
import gc
import weakref
import zipfile

import numpy as np
import pytest
from braggplan.engine.errors import InputError
from braggplan.engine.evaluate.dvh import Dvh, compute_dvh
from braggplan.engine.evaluate.metric import Metric
from braggplan.engine.io.open import open_case
from braggplan.engine.patient.case import Dose
from braggplan.engine.patient.contours import contours_from_mask, contours_from_polygons
from braggplan.engine.patient.grid import Grid
from braggplan.engine.patient.structure import Contours

GRID = Grid((-30, -30, -30), (3, 2.5, 2), (31, 25, 21))


def box(low, high):
    (x0, y0, z0), (x1, y1, z1) = np.broadcast_to(low, 3), np.broadcast_to(high, 3)
    corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    return contours_from_polygons([[(x, y, (z0 + z1) / 2) for x, y in corners]], z1 - z0)


def ramp(axis=0):
    """40 Gy at the origin, rising by 1 Gy/mm."""
    values = 40 + GRID.points_mm(np.arange(GRID.size))[:, axis]
    return Dose(GRID, values.reshape(GRID.shape).astype(np.float32))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("half", [10, 0.4])
def test_a_box_in_a_ramp_has_a_straight_dvh_even_when_smaller_than_a_voxel(axis, half):
    dvh = compute_dvh(box(-half, half), ramp(axis))
    assert dvh.volume_cc == pytest.approx(8e-3 * half**3)
    found = [dvh.min_gy, *map(dvh.dose_at_percent, (98, 75, 2)), dvh.mean_gy, dvh.max_gy]
    expected = 40 + half * np.array([-1, -0.96, -0.5, 0.96, 0, 1])
    assert np.allclose(found, expected, atol=0.01 * half, rtol=0)
    assert dvh.percent_at(40 + half / 2) == pytest.approx(25, abs=0.4)


@pytest.mark.parametrize(
    ("text", "written", "value"),
    [
        ("d95", "D95%", 31),
        ("D 0,8 cc", "D0.8cc", 48),
        ("D99cm3", "D99cc", 30),
        ("V45", "V45Gy", 25),
        ("v4500cGy in cc", "V45Gy[cc]", 2),
        ("V90%", "V90%", 70),
        ("mean dose", "Dmean", 40),
        ("D_max", "Dmax", 50),
        ("MIN", "Dmin", 30),
        ("gEUD(a=2)", "gEUD(a=2)", (40**2 + 20**2 / 12) ** 0.5),
        ("gEUD(-1)", "gEUD(a=-1)", 20 / np.log(5 / 3)),
        ("HI", "HI", 19.2 / 40),
        ("CI", "CI", 4.8**2 / (8 * 22 * 1.6)),
    ],
)
def test_metrics_worked_by_hand(text, written, value):
    metric, dose = Metric.parse(text), ramp()
    assert (str(metric), Metric.parse(written)) == (written, metric)
    target, body = compute_dvh(box(-10, 10), dose), compute_dvh(box(-20, 20), dose)
    assert metric.value(target, 40, body) == pytest.approx(value, rel=0.003)


@pytest.mark.parametrize("text", ["", "D101%", "V95", "D-1cc", "gEUD(0)", "V1,000cGy", "D5Gy"])
def test_unclear_metrics_are_refused(text):
    with pytest.raises(InputError):
        Metric.parse(text)


def test_unions_count_overlap_once_and_exclusions_cut():
    a, b, dose = box(-10, 10), box((0, -10, -10), (20, 10, 10)), ramp()
    union, rest = compute_dvh([a, b], dose), compute_dvh(a, dose, [b])
    assert (union.volume_cc, union.mean_gy) == pytest.approx((12, 45), rel=1e-3)
    assert (rest.volume_cc, rest.mean_gy, rest.max_gy) == pytest.approx((4, 35, 40), rel=1e-3)


def test_what_is_outside_the_grid_keeps_its_volume_and_is_reported():
    dose = Dose(GRID, np.full(GRID.shape, 59.4, np.float32))
    dvh = compute_dvh(box((0, 0, 16), (10, 10, 36)), dose)
    assert (dvh.volume_cc, dvh.uncovered_share, dvh.min_gy) == pytest.approx((2, 0.25, 0))
    assert (dvh.percent_at(59.4), dvh.mean_gy) == pytest.approx((75, 0.75 * 59.4))
    beyond = box(100, 110)
    assert (compute_dvh(beyond, dose).uncovered_share, compute_dvh(beyond, dose).max_gy) == (1, 0)
    assert compute_dvh(beyond, dose, extend=True).mean_gy == pytest.approx(59.4)


def test_one_hot_voxel_is_the_maximum_of_a_large_structure():
    values = np.zeros(GRID.shape, np.float32)
    values[11, 7, 9] = 90
    assert compute_dvh(box(-29.3, 28.1), Dose(GRID, values)).max_gy == pytest.approx(90)


@pytest.mark.parametrize("seed", range(4))
def test_random_shapes_agree_with_random_sampling(seed):
    rng = np.random.default_rng(seed)
    grid = Grid((-12, -11, -9), (3.7, 3.1, 2.9), (7, 8, 7))
    mask = rng.random(grid.shape) < 0.4
    dose = Dose(GRID, rng.uniform(0, 70, GRID.shape).astype(np.float32))
    centers = grid.points_mm(rng.choice(np.flatnonzero(mask), 200_000))
    sampled = dose.sample(centers + rng.uniform(-0.5, 0.5, centers.shape) * grid.spacing_mm)
    dvh = compute_dvh(contours_from_mask(mask, grid), dose)
    found = [dvh.dose_at_percent(percent) for percent in (98, 50, 2)]
    assert np.allclose(found, np.percentile(sampled, (2, 50, 98)), atol=0.4)
    doses, percent = dvh.curve()
    assert (np.diff(doses) >= 0).all() and (np.diff(percent) <= 0).all()
    assert (percent[0], percent[-1], doses[-1]) == (100, 0, dvh.max_gy)


def test_samples_of_unequal_volume():
    dvh = Dvh.from_samples([30, 10, 20], [1, 2, 1])
    assert (dvh.mean_gy, dvh.dose_at_cc(1), dvh.dose_at_percent(50), dvh.cc_at(20)) == (
        17.5,
        30,
        20,
        2,
    )


def test_no_volume_and_no_numbers_are_refused():
    with pytest.raises(InputError, match="no volume"):
        compute_dvh(Contours(), ramp())
    with pytest.raises(InputError, match="not numbers"):
        compute_dvh(box(0, 5), Dose(GRID, np.full(GRID.shape, np.nan, np.float32)))


def test_the_cache_keeps_neither_contours_nor_doses_alive():
    a, b, dose = box(0, 5), box(3, 8), ramp()
    assert compute_dvh([a, b], dose) is compute_dvh([a, b], dose)
    references = [weakref.ref(item) for item in (a, b, dose, compute_dvh([a, b], dose))]
    del a, b, dose
    gc.collect()
    assert [reference() for reference in references] == [None] * 4


def test_the_analytical_cases_of_nelms(shared, tmp_path):
    with zipfile.ZipFile(shared / "data/dicom/nelms-analytical.zip") as archive:
        archive.extractall(tmp_path)
    folder = tmp_path / "nelms-analytical"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    rows = [r for r in rows if "analytical" in r["tool"] and "spacing 3mm" not in r["note"]]
    assert len(rows) == 42
    for row in rows:
        case = open_case(folder / row["rtstruct"], folder / row["rtdose"])
        dvh = compute_dvh(case.structure(int(row["roi_number"])).contours, case.doses[0])
        assert dvh.volume_cc == pytest.approx(float(row["volume_cc"]), rel=0.02)
        assert dvh.mean_gy == pytest.approx(float(row["Dmean_Gy"]), rel=0.01)
        for percent in (98, 95, 2):
            assert dvh.dose_at_percent(percent) == pytest.approx(
                float(row[f"D{percent}_Gy"]), rel=0.03
            )
