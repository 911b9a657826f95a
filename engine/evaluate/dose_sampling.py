"""The compiled loops of the DVH: they walk a shape's strips and interpolate the dose.

Positions are fractional voxel indices. `strips` has a row (x0, x1, y, z0, z1) for each strip.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray


@njit(nogil=True, cache=True)
def _corners(position: float, count: int) -> tuple[int, int, float]:
    position = min(max(position, 0.0), count - 1.0)
    low = int(position)
    return low, min(low + 1, count - 1), position - low


@njit(nogil=True, cache=True)
def _profile(dose: NDArray, x0: float, x1: float, y: float, z: float, line: NDArray) -> None:
    """Put the dose along x at this y and z into `line`, for the voxels from x0 to x1."""
    nz, ny, nx = dose.shape
    j0, j1, v = _corners(y, ny)
    k0, k1, w = _corners(z, nz)
    for i in range(_corners(x0, nx)[0], _corners(x1, nx)[1] + 1):
        near = dose[k0, j0, i] + v * (dose[k0, j1, i] - dose[k0, j0, i])
        far = dose[k1, j0, i] + v * (dose[k1, j1, i] - dose[k1, j0, i])
        line[i] = near + w * (far - near)


@njit(nogil=True, cache=True)
def _along(line: NDArray, x: float) -> float:
    i0, i1, u = _corners(x, len(line))
    return line[i0] + u * (line[i1] - line[i0])


@njit(nogil=True, cache=True)
def accumulate(
    dose: NDArray,
    strips: NDArray,
    step_x: float,
    step_z: float,
    lowest: float,
    bins_per_gy: float,
    bins: NDArray,
) -> None:
    """Add each sample's weight, and its weight times its dose, to the two columns of `bins`.

    Samples are shifted within their cells by irrational steps, so that they cover them evenly.
    """
    line = np.zeros(dose.shape[2])
    shift_x = shift_z = 0.5
    for n in range(len(strips)):
        x0, x1, y, z0, z1 = strips[n, 0], strips[n, 1], strips[n, 2], strips[n, 3], strips[n, 4]
        columns, sheets = int((x1 - x0) / step_x) + 1, int((z1 - z0) / step_z + 0.999)
        sheets = max(sheets, 1)
        dx, dz = (x1 - x0) / columns, (z1 - z0) / sheets
        weight = dx * dz
        shift_z = (shift_z + 0.5698402909980532) % 1.0
        for sheet in range(sheets):
            shift_x = (shift_x + 0.7548776662466927) % 1.0
            # Every other sheet mirrors the shift, which cancels it in a steady gradient.
            lift = 1.0 - shift_z if sheet % 2 else shift_z
            _profile(dose, x0, x1, y, z0 + (sheet + lift) * dz, line)
            for column in range(columns):
                value = _along(line, x0 + (column + shift_x) * dx)
                index = min(max(int((value - lowest) * bins_per_gy), 0), len(bins) - 1)
                bins[index, 0] += weight
                bins[index, 1] += weight * value


@njit(nogil=True, cache=True)
def extremes(dose: NDArray, strips: NDArray, ends_only: bool) -> tuple[float, float]:
    """Return the lowest and highest dose, which lie on a strip's rim or on the grid's lines."""
    line = np.zeros(dose.shape[2])
    lowest, highest = math.inf, -math.inf
    for n in range(len(strips)):
        x0, x1, y, z0, z1 = strips[n, 0], strips[n, 1], strips[n, 2], strips[n, 3], strips[n, 4]
        for k in range(math.floor(z0), math.ceil(z1) + 1):
            z = min(max(float(k), z0), z1)
            if ends_only:
                for x in (x0, x1):
                    _profile(dose, x, x, y, z, line)
                    value = _along(line, x)
                    lowest, highest = min(lowest, value), max(highest, value)
            else:
                _profile(dose, x0, x1, y, z, line)
                for i in range(math.floor(x0), math.ceil(x1) + 1):
                    value = _along(line, min(max(float(i), x0), x1))
                    lowest, highest = min(lowest, value), max(highest, value)
    return lowest, highest
