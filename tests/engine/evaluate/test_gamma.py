from dataclasses import replace

import numpy as np
import pytest
from braggplan.engine.errors import Cancelled, InputError
from braggplan.engine.evaluate.gamma import GammaCriteria, gamma
from braggplan.engine.patient.grid import Grid, Volume

SMALL = Grid((0.0, 0.0, 0.0), (3.0, 2.5, 4.0), (8, 9, 10))
AROUND = Grid((-13.0, -12.2, -11.0), (2.0, 3.1, 2.7), (20, 16, 28))


def field(grid, formula):
    values = formula(*grid.points_mm(np.arange(grid.size)).T)
    return Volume(grid, np.broadcast_to(values, grid.size).reshape(grid.shape).astype(np.float32))


def blobs(x, y, z):
    first = 60 * np.exp(-((x - 14) ** 2 / 90 + (y - 10) ** 2 / 60 + (z - 14) ** 2 / 120))
    return first + 25 * np.exp(-((x - 4) ** 2 + (y - 16) ** 2 + (z - 8) ** 2) / 50)


@pytest.mark.parametrize("slopes", [(0, 0, 0), (0.5, 0, 0), (0.3, -0.6, 0.4), (0, 2.5, 1)])
@pytest.mark.parametrize("criteria", [GammaCriteria(), GammaCriteria(2, 1.5)])
def test_parallel_planes_of_dose_have_the_analytical_gamma(slopes, criteria):
    def ramp(x, y, z):
        return 50 + slopes[0] * x + slopes[1] * y + slopes[2] * z

    reference = field(SMALL, ramp)
    result = gamma(reference, field(AROUND, lambda *p: ramp(*p) + 1.7), criteria)
    tolerance = criteria.dose_percent / 100 * reference.values.max()
    expected = 1.7 / np.hypot(tolerance, criteria.distance_mm * np.linalg.norm(slopes))
    assert result.map.values == pytest.approx(expected, abs=2e-3)
    assert result.pass_percent == (100 if expected <= 1 else 0)


def test_threshold_local_tolerance_and_cap():
    steps = Grid((0.0, 0.0, 0.0), (50.0, 1.0, 1.0), (1, 1, 4))
    reference = Volume(steps, np.array([[[5, 20, 50, 100]]], np.float32))
    scaled = Volume(steps, reference.values * np.float32(1.04))
    tiny = GammaCriteria(distance_mm=0.1)
    found = gamma(reference, scaled, tiny)
    assert found.map.values.ravel() == pytest.approx(
        [np.nan, 0.8 / 3, 2 / 3, 4 / 3], abs=0.01, nan_ok=True
    )
    assert (found.points, round(found.pass_percent, 1)) == (3, 66.7)
    assert gamma(reference, scaled, replace(tiny, local=True)).pass_percent == 0
    assert gamma(reference, scaled, GammaCriteria(0.1, 0.1)).mean == 2


@pytest.mark.parametrize("local", [False, True])
def test_agrees_with_pymedphys(local):
    import pymedphys

    reference = field(SMALL, blobs)
    evaluated = field(AROUND, lambda x, y, z: 1.06 * blobs(x - 3.0, y + 2.2, z - 1.9))
    ours = gamma(reference, evaluated, GammaCriteria(local=local))
    theirs = pymedphys.gamma(
        SMALL.axes_mm[::-1],
        reference.values.astype(float),
        AROUND.axes_mm[::-1],
        evaluated.values.astype(float),
        dose_percent_threshold=3,
        distance_mm_threshold=3,
        lower_percent_dose_cutoff=10,
        interp_fraction=20,
        max_gamma=2,
        local_gamma=local,
        interp_algo="scipy",
    )
    judged = ~np.isnan(theirs)
    assert (judged == ~np.isnan(ours.map.values)).all()
    assert 30 < ours.pass_percent < 97
    # pymedphys samples shells of points, and so can only overestimate: the more so, the tighter
    # the tolerance in a steep gradient. The next test searches more finely.
    excess = theirs[judged] - ours.map.values[judged]
    assert excess.min() > -0.005
    assert excess.mean() < (0.04 if local else 0.015)
    assert 0 <= ours.pass_percent - 100 * np.mean(theirs[judged] <= 1) < (2.5 if local else 1)


def lattice(reach, count):
    steps = np.linspace(-reach, reach, count)
    return np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)


@pytest.mark.parametrize(("local", "noise_gy"), [(True, 0), (False, 1.5)])
def test_agrees_with_a_brute_force_search(local, noise_gy):
    reference = field(replace(SMALL, shape=(6, 7, 8)), blobs)
    evaluated = field(AROUND, lambda x, y, z: 1.06 * blobs(x - 3.0, y + 2.2, z - 1.9))
    evaluated.values[:] += np.random.default_rng(3).normal(0, noise_gy, AROUND.shape)
    ours = gamma(reference, evaluated, GammaCriteria(local=local)).map.values.ravel()
    judged = np.flatnonzero(~np.isnan(ours))
    points, doses = (
        reference.grid.points_mm(judged)[:, None],
        reference.values.ravel()[judged, None],
    )
    tolerance = 0.03 * (doses if local else doses.max())
    best = np.zeros_like(points)
    for offsets in [lattice(5, 17), *(lattice(0.8 * 0.7**n, 5) for n in range(12))]:
        tried = best + offsets
        errors = (evaluated.sample(points + tried) - doses) / tolerance
        found = np.hypot(errors, np.linalg.norm(tried, axis=2) / 3)
        best = np.take_along_axis(tried, found.argmin(axis=1)[:, None, None], axis=1)
    excess = found.min(axis=1) - ours[judged]
    assert excess.min() > -0.01 and excess.mean() < 0.01
    passing = np.sum(ours[judged] <= 1)
    assert 50 < passing < len(judged)
    assert passing - np.sum(found.min(axis=1) <= 1) in (0, 1)  # It too can miss a minimum.


def test_points_beyond_the_other_grid_fail_and_are_counted():
    reference = field(SMALL, lambda *_: 10.0)
    result = gamma(reference, field(replace(SMALL, shape=(4, 9, 10)), lambda *_: 10.0))
    # Its last voxel reaches z = 14 mm, which leaves the slice at 16 mm within 3 mm.
    assert result.map.values[:, 0, 0] == pytest.approx([0, 0, 0, 0, 2 / 3, 2, 2, 2], abs=1e-3)
    assert (result.outside_percent, result.pass_percent) == (50, 62.5)


def test_refusals_and_cancel():
    dose = field(SMALL, blobs)
    with pytest.raises(InputError, match="some dose"):
        gamma(field(SMALL, lambda *_: 0.0), dose)
    with pytest.raises(InputError, match="numbers"):
        gamma(dose, field(SMALL, lambda *_: np.nan))
    for bad in ({"dose_percent": 0}, {"distance_mm": np.nan}, {"threshold_percent": 101}):
        with pytest.raises(InputError, match="must be from"):
            GammaCriteria(**bad)

    def stop(update):
        raise Cancelled

    with pytest.raises(Cancelled):
        gamma(dose, dose, progress=stop)
