import numpy as np
import pytest
from braggplan.engine.errors import InputError
from braggplan.engine.patient.contours import (
    contours_from_field,
    contours_from_mask,
    contours_from_polygons,
    coverage,
    fill,
    sample_points,
    volume_cc,
)
from braggplan.engine.patient.grid import Grid
from braggplan.engine.patient.scanlines import Solid
from braggplan.engine.patient.structure import Contours
from matplotlib.path import Path

GRID = Grid((-20.3, -19.6, -6.0), (1.3, 0.9, 2.0), (7, 45, 32))


def at(z, points):
    return np.column_stack([points, np.full(len(points), z)])


def square(half, z=0.0):
    return at(z, [(-half, -half), (half, -half), (half, half), (-half, half)])


def centers(grid):
    return grid.points_mm(np.arange(grid.size)).reshape(*grid.shape, 3)


@pytest.mark.parametrize(
    ("planes", "slice_mm", "slabs"),
    [
        ([0, 3, 6], 3, [(-1.5, 1.5), (1.5, 4.5), (4.5, 7.5)]),
        ([6, 0, 3.001, 3], None, [(-1.5, 1.5), (1.5, 4.5), (4.5, 7.5)]),
        ([5], 2, [(4, 6)]),
        ([0, 4], 2, [(-1, 1), (3, 5)]),
        ([0, 2, 10, 12], None, [(-1, 1), (1, 3), (9, 11), (11, 13)]),
        ([0, 1, 2], 3, [(-0.5, 0.5), (0.5, 1.5), (1.5, 2.5)]),
        ([0, 2, 6, 10, 14], 2, [(-1, 1), (1, 4), (4, 8), (8, 12), (12, 16)]),
    ],
)
def test_slabs(planes, slice_mm, slabs):
    contours = contours_from_polygons([square(5, z) for z in planes], slice_mm)
    assert np.allclose([(p.low_mm, p.high_mm) for p in contours.planes], slabs)
    assert volume_cc(contours) == pytest.approx(0.1 * np.diff(slabs).sum())


def test_nested_and_keyhole_rings_agree_and_a_sliver_changes_nothing_else():
    outer, inner = square(10), square(4)
    nested = contours_from_polygons([outer, inner], 2)
    keyhole = contours_from_polygons([np.vstack([outer, outer[0], inner[0], inner[::-1]])], 2)
    sliver = at(0, [(15, 0), (15.1, 0), (15.1, 0.1)])
    for contours in (nested, keyhole, contours_from_polygons([outer, sliver, inner], 2)):
        assert volume_cc(contours) == pytest.approx((400 - 64) * 2e-3, abs=2e-5)
        assert np.array_equal(fill(contours, GRID), fill(nested, GRID))
    assert 0 < fill(nested, GRID).sum() < fill(contours_from_polygons([outer], 2), GRID).sum()


def test_a_bow_tie_has_the_area_of_its_two_triangles():
    tie = contours_from_polygons([at(0, [(0, 0), (10, 10), (0, 10), (10, 0)])], 1)
    assert volume_cc(tie) == pytest.approx(0.05, rel=0.005)


def test_a_coordinate_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="not a number"):
        contours_from_polygons([square(np.nan)], 1)


@pytest.mark.parametrize("seed", range(10))
def test_fill_agrees_with_matplotlib_on_tangled_polygons_that_leave_the_grid(seed):
    rng = np.random.default_rng(seed)
    polygons = [rng.uniform(-30, 30, (rng.integers(3, 12), 2)) for _ in range(3)]
    expected = np.zeros(GRID.shape, bool)
    for polygon in polygons:
        inside = Path(polygon).contains_points(centers(GRID)[0, ..., :2].reshape(-1, 2))
        expected[3:5] ^= inside.reshape(GRID.shape[1:])
    contours = contours_from_polygons([at(0.7, polygon) for polygon in polygons], 4)
    assert np.array_equal(fill(contours, GRID), expected)


@pytest.mark.parametrize("seed", range(6))
def test_masks_come_back_exactly_alone_and_combined(seed):
    a, b, c = np.random.default_rng(seed).random((3, *GRID.shape)) < 0.1 + 0.15 * seed
    a[2] = False
    shapes = [contours_from_mask(mask, GRID) for mask in (a, b, c)]
    assert np.array_equal(fill(shapes[0], GRID), a)
    assert np.allclose(coverage(shapes[0], GRID), a, atol=1e-5)
    assert volume_cc(shapes[0]) == pytest.approx(a.sum() * GRID.voxel_cc)
    combined = Solid(shapes[:2], shapes[2:])
    assert combined.volume_cc == pytest.approx(((a | b) & ~c).sum() * GRID.voxel_cc)


def test_a_field_gives_a_smooth_outline_that_closes_at_the_grid_face():
    radius = np.linalg.norm(centers(GRID)[..., :2], axis=-1)
    cylinder = contours_from_field(-radius, GRID, -12)
    assert np.allclose(np.linalg.norm(cylinder.planes[0].polygons[0], axis=1), 12, atol=0.03)
    assert np.array_equal(fill(cylinder, GRID), radius < 12)
    everything = contours_from_field(np.ones(GRID.shape), GRID)
    assert volume_cc(everything) == pytest.approx(GRID.size * GRID.voxel_cc, rel=1e-3)


def test_coverage_of_a_box_that_cuts_voxels():
    box = contours_from_polygons([square(1.25, 0.25)], 1)
    shares = coverage(box, Grid((-2, -2, -1), (1, 1, 1), (3, 5, 5)))
    side = [0, 0.75, 1, 0.75, 0]
    assert np.allclose(shares, np.einsum("k,j,i->kji", [0, 0.75, 0.25], side, side))


@pytest.mark.parametrize("count", [300, 20000])
def test_samples_have_the_moments_of_the_shape(count):
    box = contours_from_polygons([square(10, z) for z in np.arange(-9, 10, 2)], 2)
    points, volumes = sample_points(box, count)
    assert len(points) == count
    assert volumes.sum() == pytest.approx(8)
    assert np.allclose(points.mean(axis=0), 0, atol=0.3)
    assert np.allclose(points.std(axis=0), 20 / 12**0.5, rtol=0.03)
    assert (np.abs(points).max(axis=0) > 9.5).all()
    assert np.abs(points).max() <= 10


def test_nothing_is_inside_an_empty_flat_or_distant_shape():
    flat = contours_from_polygons([at(0, [(0, 0), (1, 0), (2, 0)])], 2)
    for contours in (Contours(), flat, contours_from_polygons([square(5, 99)], 2)):
        assert not fill(contours, GRID).any()
        assert not coverage(contours, GRID).any()
    assert volume_cc(Contours()) == volume_cc(flat) == len(sample_points(flat, 9)[0]) == 0


def test_a_very_tangled_shape_is_measured_on_even_rows_or_refused(monkeypatch):
    teeth = np.arange(4001)
    tops = np.random.default_rng(0).uniform(20, 40, len(teeth))
    outline = np.column_stack([teeth / 40, np.where(teeth % 2, tops, 0)])
    comb = contours_from_polygons([at(0, outline)], 2)
    assert volume_cc(comb) == pytest.approx(tops[1::2].sum() / 40 * 2e-3, rel=1e-3)
    monkeypatch.setattr("braggplan.engine.patient.scanlines.MAX_CROSSINGS", 1000)
    with pytest.raises(InputError, match="too tangled"):
        fill(comb, GRID)
