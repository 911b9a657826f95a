import math

import numpy as np
import pytest
from braggplan.engine.errors import InputError
from braggplan.engine.patient.case import Case
from braggplan.engine.patient.contours import contours_from_polygons, volume_cc
from braggplan.engine.patient.grid import Grid, Volume
from braggplan.engine.patient.shapes import combined, expanded
from braggplan.engine.patient.structure import Contours

GRID = Grid((-50, -50, -39.5), (5, 5, 1), (80, 21, 21))
CASE = Case("case", Volume(GRID, np.zeros(GRID.shape, np.int16)))
SLICES = GRID.axes_mm[2]


def circle(radius, z, x=0.0):
    angle = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    return np.column_stack([x + radius * np.cos(angle), radius * np.sin(angle), 0 * angle + z])


def sphere(radius, x=0.0):
    planes = SLICES[np.abs(SLICES) < radius]
    return contours_from_polygons([circle(math.sqrt(radius**2 - z**2), z, x) for z in planes], 1)


def box(x0, x1, half=10):
    corners = [(x0, -half), (x1, -half), (x1, half), (x0, half)]
    return contours_from_polygons(
        [[(*c, z) for c in corners] for z in SLICES[abs(SLICES) < half]], 1
    )


@pytest.mark.parametrize("case", [CASE, Case("no CT")])
@pytest.mark.parametrize("margin", [7, 2, -5])
def test_a_margin_on_a_box_follows_steiners_formula(case, margin):
    rounded = (
        20**3 + 6 * 20**2 * margin + 3 * math.pi * 20 * margin**2 + 4 / 3 * math.pi * margin**3
    )
    expected = rounded if margin > 0 else (20 + 2 * margin) ** 3
    result = expanded(box(-10, 10), margin, case)
    assert volume_cc(result) == pytest.approx(expected / 1000, rel=0.01)
    assert np.allclose(result.bounds_mm, [[-10 - margin] * 3, [10 + margin] * 3], atol=0.1)


@pytest.mark.parametrize("margin", [5, -5])
def test_a_margin_changes_the_radius_of_a_sphere(margin):
    radius = (volume_cc(expanded(sphere(20), margin, CASE)) * 750 / math.pi) ** (1 / 3)
    assert radius == pytest.approx(20 + margin, abs=0.3)


def test_shrinking_a_keyhole_ring_does_not_open_its_cut():
    def ring(z):
        outer, inner = circle(20, z), circle(5, z)
        return np.vstack([outer, outer[0], inner[0], inner[::-1]])

    shrunk = expanded(contours_from_polygons(map(ring, SLICES[35:45]), 1), -3, CASE)
    assert volume_cc(shrunk) == pytest.approx(math.pi * (17**2 - 8**2) * 4e-3, rel=0.01)


def test_margins_end_at_the_ct_and_may_leave_nothing():
    assert expanded(sphere(10), 40, CASE).planes[-1].z_mm == 39.5
    assert not expanded(sphere(10), -11, CASE)
    with pytest.raises(InputError, match="at most 100 mm"):
        expanded(sphere(10), math.nan, CASE)


def test_operations_on_two_spheres_match_the_volume_of_their_lens():
    a, b = sphere(20), sphere(20, x=15)
    whole, lens = 4 / 3 * math.pi * 8, math.pi * (80 + 15) * (40 - 15) ** 2 / 12000
    expected = {"union": 2 * whole - lens, "intersection": lens, "subtraction": whole - lens}
    for operation, volume in expected.items():
        assert volume_cc(combined(operation, a, b, CASE)) == pytest.approx(volume, rel=0.005)


def test_shapes_that_touch_join_without_a_seam_and_share_nothing():
    a, b = box(-10, 0.3), box(0.3, 10)
    assert {len(plane.polygons) for plane in combined("union", a, b, CASE).planes} == {1}
    assert not combined("intersection", a, b, CASE)
    assert not combined("subtraction", a, a, CASE)
    assert not combined("subtraction", Contours(), a, CASE)
    with pytest.raises(InputError, match="no operation"):
        combined("xor", a, b, CASE)
