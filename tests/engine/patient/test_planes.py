import numpy as np
import pytest
from braggplan.engine.patient.case import Case
from braggplan.engine.patient.contours import contours_from_polygons, fill
from braggplan.engine.patient.grid import Grid, Volume
from braggplan.engine.patient.planes import (
    Plane,
    center_of,
    cut,
    hottest_point,
    outline,
    value_at,
    viewing_grid,
)
from braggplan.engine.patient.structure import Structure

GRID = Grid((-10.0, 20.0, -30.0), (1.0, 2.0, 3.0), (7, 9, 11))
SLOPES = np.array([1.0, 10.0, 100.0])


def ramp():
    values = GRID.points_mm(np.arange(GRID.size)) @ SLOPES
    return Volume(GRID, values.reshape(GRID.shape).astype(np.float32))


def circle(x, y, z, radius):
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    return np.column_stack(
        [x + radius * np.cos(angles), y + radius * np.sin(angles), 0 * angles + z]
    )


@pytest.mark.parametrize(
    ("plane", "right", "up"),
    [
        (Plane.AXIAL, (1, 0, 0), (0, -1, 0)),
        (Plane.CORONAL, (1, 0, 0), (0, 0, 1)),
        (Plane.SAGITTAL, (0, 1, 0), (0, 0, 1)),
    ],
)
def test_planes_are_seen_as_radiologists_do(plane, right, up):
    assert plane.project([right, up]).tolist() == [[1, 0], [0, 1]]
    names = {(1, 0, 0): "L", (0, 1, 0): "P", (0, -1, 0): "A", (0, 0, 1): "S"}
    assert plane.letters[1:3] == names[right] + names[up]


@pytest.mark.parametrize("plane", Plane)
def test_a_cut_between_slices_has_the_values_of_its_points(plane):
    position = GRID.origin_mm[plane.normal] + 2.3 * GRID.spacing_mm[plane.normal]
    found = cut(ramp(), plane, position)
    for (row, column), value in np.ndenumerate(found.values):
        u, v = np.add(found.origin_mm, np.multiply((column, row), found.spacing_mm))
        assert value == pytest.approx(plane.point(u, v, position) @ SLOPES, abs=1e-3)
    assert cut(ramp(), plane, position - 3 * GRID.spacing_mm[plane.normal]) is None


def test_isolines_and_crops_keep_their_place():
    whole = cut(ramp(), Plane.AXIAL, -30)
    part = whole.cropped((-7.5, -31, -3.2, -25))
    assert part.values.size < whole.values.size / 2
    u, v = part.isolines((-2725.0,))[0].reshape(-1, 2).T
    assert len(u) and u - 10 * v - 3000 == pytest.approx(-2725)
    assert whole.cropped((50, 0, 60, 10)) is None
    assert not len(whole.isolines((1e6,))[0])


def test_single_values_agree_with_volume_sample():
    volume = Volume(GRID, np.random.default_rng(1).random(GRID.shape, np.float32))
    low, high = np.subtract(GRID.origin_mm, 2), np.add(GRID.end_mm, 2)
    points = np.random.default_rng(2).uniform(low, high, (100, 3))
    found = [value_at(volume, point) for point in points]
    assert np.array(found, float) == pytest.approx(
        volume.sample(points, np.nan), nan_ok=True, abs=1e-6
    )
    assert value_at(volume, hottest_point(volume)) == volume.values.max()


@pytest.mark.parametrize("plane", Plane)
def test_a_sphere_is_outlined_by_a_closed_circle(plane):
    center = np.array([30.0, -12.0, 5.0])
    rings = [circle(30, -12, 5 + z, (400 - z**2) ** 0.5) for z in np.arange(-19.5, 20)]
    segments = outline(contours_from_polygons(rings, 1.0), plane, center[plane.normal] + 11.5)
    radii = np.linalg.norm(segments - plane.project(center), axis=-1)
    assert radii == pytest.approx((400 - 11.5**2) ** 0.5, abs=0.6)
    _, meetings = np.unique(segments.reshape(-1, 2).round(6), axis=0, return_counts=True)
    assert not (meetings % 2).any()


def test_holes_and_gaps_are_outlined_and_the_center_avoids_them():
    rings = [circle(0, 0, z, radius) for z in (0, 2, 4, 20, 22) for radius in (20, 12)]
    tube = contours_from_polygons(rings, 2.0)
    u, v = outline(tube, Plane.CORONAL, 0.01).reshape(-1, 2).T
    assert np.abs(u).min() == pytest.approx(12, abs=0.1)
    assert not ((v > 5.01) & (v < 18.99)).any()
    assert (v.min(), v.max()) == (-1, 23)
    assert not len(outline(tube, Plane.AXIAL, 12))
    assert not len(outline(tube, Plane.SAGITTAL, 25))
    assert fill(tube, Grid(center_of(tube), (1, 1, 1), (1, 1, 1))).all()


def test_contours_alone_are_viewed_on_their_own_slices():
    shape = contours_from_polygons([circle(0, 0, z, 9) for z in (1.25, 3.75, 6.25)], 2.5)
    grid = viewing_grid(Case("No CT", structures=(Structure(1, "Ball", shape),)))
    assert {1.25, 3.75, 6.25} <= set(grid.axes_mm[2])
    assert viewing_grid(Case("Empty")) is None
