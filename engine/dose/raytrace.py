"""Points as a beam sees them: across it, along it, and by water-equivalent depth."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from ..errors import InputError
from ..optimize.robustness import Scenario
from ..patient.grid import Array, Indices, Volume
from .beam import Beam

RAY_SPACING_MM = 1.5
STEP_MM = 1.0
UNREACHED_MM = 1e6
"""The depth given to points outside the window that was traced."""

Window = tuple[float, float, float, float]
"""The least and greatest x, and then y, in the isocenter plane."""


@dataclass(frozen=True, eq=False)
class BeamView:
    """`points` has four float32 rows, in mm from the isocenter: the beam's x and y, the distance
    toward the source, and the water-equivalent depth."""

    beam: Beam
    sad_mm: float
    points: Array
    skin_distance_mm: float
    """From the source to where the central ray enters the patient, or to the isocenter."""

    @property
    def depth_mm(self) -> Array:
        return self.points[3]

    @property
    def projected_mm(self) -> Array:
        """Rows x and y, projected from the source onto the isocenter plane."""
        return self.points[:2] * (self.sad_mm / (self.sad_mm - self.points[2]))

    def moved(self, scenario: Scenario, patient_position: str) -> "BeamView":
        """Return the view in an error scenario: the points shift, and their depths scale."""
        points = self.points.copy()
        points[:3] += (self.beam.axes(patient_position) @ scenario.shift_mm)[:, None]
        points[3, points[3] < UNREACHED_MM] *= scenario.density_scale
        return BeamView(self.beam, self.sad_mm, points, self.skin_distance_mm)

    def at(self, indices: Indices) -> "BeamView":
        points = np.ascontiguousarray(self.points.take(indices, axis=1))
        return BeamView(self.beam, self.sad_mm, points, self.skin_distance_mm)


def trace(
    stopping_power: Volume,
    beam: Beam,
    patient_position: str,
    sad_mm: float,
    points_mm: Array,
    window: Window = (-np.inf, np.inf, -np.inf, np.inf),
) -> BeamView:
    """Trace a fan of rays from the source, and interpolate between them at the (n, 3) points.

    The fan is fixed to the isocenter, so a point's depth does not depend on the other points.
    """
    grid = stopping_power.grid
    axes = beam.axes(patient_position)
    points = np.full((4, len(points_mm)), UNREACHED_MM, np.float32)
    points[:3] = np.einsum("ij,nj->in", axes, points_mm - np.array(beam.isocenter_mm))
    if points[2].max(initial=0) > 0.8 * sad_mm:
        raise InputError(f"Beam {beam.name}: its source lies in the patient. Check the isocenter.")
    x, y = points[:2] * (sad_mm / (sad_mm - points[2])) / RAY_SPACING_MM
    left, right, bottom, top = np.array(window) / RAY_SPACING_MM
    chosen = np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))

    values = np.ascontiguousarray(stopping_power.values, np.float32)
    source = grid.index_of(np.array(beam.isocenter_mm) + sad_mm * axes[2])
    per_mm = np.ascontiguousarray((axes / grid.spacing_mm)[:, ::-1])
    if len(chosen):
        chosen = chosen[np.argsort(np.floor(y[chosen]).astype(np.int16), kind="stable")]
        distances = (sad_mm - points[2, chosen]).astype(float)
        xs, ys = x[chosen].astype(float), y[chosen].astype(float)
        points[3, chosen] = _depths(values, source, per_mm, sad_mm, xs, ys, distances)

    central = np.empty(int(sad_mm / STEP_MM) + 1, np.float32)
    _follow(values, source, per_mm, sad_mm, 0, 0, 0, central)
    in_tissue = np.flatnonzero(np.diff(central) > 0.2 * STEP_MM)
    return BeamView(beam, sad_mm, points, in_tissue[0] * STEP_MM if len(in_tissue) else sad_mm)


@njit(nogil=True, cache=True, fastmath=True)
def _follow(
    values: Array,
    source: Array,
    per_mm: Array,
    sad_mm: float,
    column: int,
    row: int,
    first_step: int,
    depths: Array,
) -> None:
    """Fill `depths` along one ray, at each step's distance along the axis from `first_step` on."""
    slope_x, slope_y = column * RAY_SPACING_MM / sad_mm, row * RAY_SPACING_MM / sad_mm
    length = STEP_MM * math.sqrt(1 + slope_x**2 + slope_y**2)
    heading = (per_mm[0] * slope_x + per_mm[1] * slope_y - per_mm[2]) * STEP_MM
    enter, leave = 0.0, float(first_step + len(depths) - 1)
    for axis in range(3):
        low, high = -0.5 - source[axis], values.shape[axis] - 0.5 - source[axis]
        if abs(heading[axis]) > 1e-12:
            a, b = low / heading[axis], high / heading[axis]
            enter, leave = max(enter, min(a, b)), min(leave, max(a, b))
        elif low > 0 or high < 0:
            leave = -1.0
    nz, ny, nx = values.shape
    depths[:] = 0
    if leave <= enter:
        return
    depth = 0.0
    for step in range(int(enter), math.ceil(leave)):
        start, end = max(float(step), enter), min(step + 1.0, leave)
        middle = 0.5 * (start + end)
        z = min(max(source[0] + heading[0] * middle, 0.0), nz - 1.0)
        y = min(max(source[1] + heading[1] * middle, 0.0), ny - 1.0)
        x = min(max(source[2] + heading[2] * middle, 0.0), nx - 1.0)
        k, j, i = np.uint64(z), np.uint64(y), np.uint64(x)
        k1, j1 = np.uint64(min(z + 1, nz - 1.0)), np.uint64(min(y + 1, ny - 1.0))
        i1 = np.uint64(min(x + 1, nx - 1.0))
        z, y, x = z - k, y - j, x - i
        a = values[k, j, i] + x * (values[k, j, i1] - values[k, j, i])
        b = values[k, j1, i] + x * (values[k, j1, i1] - values[k, j1, i])
        c = values[k1, j, i] + x * (values[k1, j, i1] - values[k1, j, i])
        d = values[k1, j1, i] + x * (values[k1, j1, i1] - values[k1, j1, i])
        a, c = a + y * (b - a), c + y * (d - c)
        depth += (a + z * (c - a)) * length * (end - start)
        if step + 1 >= first_step:
            depths[step + 1 - first_step] = depth
    depths[max(math.ceil(leave) + 1 - first_step, 0) :] = depth


@njit(nogil=True, cache=True, fastmath=True)
def _depths(
    values: Array,
    source: Array,
    per_mm: Array,
    sad_mm: float,
    x: Array,
    y: Array,
    distance_mm: Array,
) -> Array:
    """Take points sorted by row of rays, and keep two rows in memory. x and y count rays."""
    left, first_step = math.floor(x.min()), int(distance_mm.min() / STEP_MM)
    shape = (2, math.floor(x.max()) - left + 2, int(distance_mm.max() / STEP_MM) - first_step + 2)
    rays = np.empty(shape, np.float32)
    row_held = np.full(shape[:2], 10**9)
    result = np.zeros(len(x), np.float32)
    for n in range(len(x)):
        i, j, along = math.floor(x[n]), math.floor(y[n]), distance_mm[n] / STEP_MM - first_step
        k = int(along)
        for row in (j, j + 1):
            for column in (i, i + 1):
                slot, ray = row & 1, column - left
                if row_held[slot, ray] != row:
                    row_held[slot, ray] = row
                    _follow(
                        values, source, per_mm, sad_mm, column, row, first_step, rays[slot, ray]
                    )
                near, far = rays[slot, ray, k], rays[slot, ray, k + 1]
                share = (1 - abs(y[n] - row)) * (1 - abs(x[n] - column))
                result[n] += share * (near + (along - k) * (far - near))
    return result
