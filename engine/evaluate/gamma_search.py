"""Gamma's inner loop: branch and bound over the cells of the interpolated dose.

A cell lies between eight voxel centers. Its distance and its range of doses bound gamma inside it
from below, which rules out most cells, and whole blocks of them, at a glance. In the rest,
Gauss-Newton steps find the minimum. Lengths are in units of the distance criterion, and doses in
units of the dose criterion, so that gamma squared is a plain sum of squares.
"""

import math

import numpy as np
from numba import njit

_STEPS = 8
_ENOUGH = 5e-4
"""A relative gain in gamma squared that is not worth another step."""


@njit(nogil=True, cache=True)
def block_ranges(values: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest dose in each block of cells."""
    nz, ny, nx = values.shape
    bz, by, bx = block
    shape = ((nz - 2) // bz + 1, (ny - 2) // by + 1, (nx - 2) // bx + 1)
    lowest, highest = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for c in range(shape[0]):
        for b in range(shape[1]):
            for a in range(shape[2]):
                low = high = values[c * bz, b * by, a * bx]
                for k in range(c * bz, min(c * bz + bz + 1, nz)):
                    for j in range(b * by, min(b * by + by + 1, ny)):
                        for i in range(a * bx, min(a * bx + bx + 1, nx)):
                            low, high = min(low, values[k, j, i]), max(high, values[k, j, i])
                lowest[c, b, a], highest[c, b, a] = low, high
    return lowest, highest


@njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
def search(
    values: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    block: np.ndarray,
    pitch: np.ndarray,
    points: np.ndarray,
    doses: np.ndarray,
    tolerances: np.ndarray,
    cap: float,
) -> np.ndarray:
    """Return gamma at points given as [z, y, x] indices of `values`, which is padded by one."""
    nz, ny, nx = values.shape
    bz, by, bx = block[0], block[1], block[2]
    hz, hy, hx = pitch[0], pitch[1], pitch[2]
    result = np.empty(len(points), np.float32)
    for n in range(len(points)):
        z, y, x = points[n, 0], points[n, 1], points[n, 2]
        dose, weight = doses[n], 1 / tolerances[n]
        k0, j0, i0 = _cell(z, nz), _cell(y, ny), _cell(x, nx)
        best = _in_cell(values, k0, j0, i0, z, y, x, hz, hy, hx, dose, weight, cap * cap)
        reach = math.sqrt(best)
        for c in range(_cell(z - reach / hz, nz) // bz, _cell(z + reach / hz, nz) // bz + 1):
            far_z = _gap(z, c * bz, c * bz + bz, hz)
            for b in range(_cell(y - reach / hy, ny) // by, _cell(y + reach / hy, ny) // by + 1):
                far_zy = far_z + _gap(y, b * by, b * by + by, hy)
                if _hopeless(far_zy, best):
                    continue
                first, last = _cell(x - reach / hx, nx) // bx, _cell(x + reach / hx, nx) // bx
                for a in range(first, last + 1):
                    bound = far_zy + _gap(x, a * bx, a * bx + bx, hx)
                    bound += _gap(dose, lowest[c, b, a], highest[c, b, a], weight)
                    if _hopeless(bound, best):
                        continue
                    for k in range(c * bz, min(c * bz + bz, nz - 1)):
                        for j in range(b * by, min(b * by + by, ny - 1)):
                            for i in range(a * bx, min(a * bx + bx, nx - 1)):
                                if k != k0 or j != j0 or i != i0:
                                    best = _in_cell(
                                        values, k, j, i, z, y, x, hz, hy, hx, dose, weight, best
                                    )
        result[n] = math.sqrt(best)
    return result


@njit(nogil=True, cache=True, fastmath=True)
def _hopeless(bound: float, best: float) -> bool:
    return bound * (1 + _ENOUGH) + 1e-6 >= best


@njit(nogil=True, cache=True, fastmath=True)
def _cell(index: float, count: int) -> int:
    return int(min(max(index, 0.0), count - 2.0))


@njit(nogil=True, cache=True, fastmath=True)
def _gap(value: float, low: float, high: float, scale: float) -> float:
    """Return the scaled, squared distance from a value to an interval."""
    return (max(low - value, value - high, 0.0) * scale) ** 2


@njit(nogil=True, cache=True, fastmath=True, error_model="numpy", forceinline=True)
def _in_cell(
    values: np.ndarray,
    k: int,
    j: int,
    i: int,
    z: float,
    y: float,
    x: float,
    hz: float,
    hy: float,
    hx: float,
    dose: float,
    weight: float,
    best: float,
) -> float:
    """Return the least gamma squared in one cell, or `best` if that is less."""
    nz, ny, nx = values.shape
    # The cell's own coordinates run from 0 to 1; only the inner half of the padding counts.
    z, y, x = z - k, y - j, x - i
    z0, z1 = 0.5 * (k == 0), 1 - 0.5 * (k == nz - 2)
    y0, y1 = 0.5 * (j == 0), 1 - 0.5 * (j == ny - 2)
    x0, x1 = 0.5 * (i == 0), 1 - 0.5 * (i == nx - 2)
    far = _gap(z, z0, z1, hz) + _gap(y, y0, y1, hy) + _gap(x, x0, x1, hx)
    if _hopeless(far, best):
        return best
    a, b = (values[k, j, i] - dose) * weight, (values[k, j, i + 1] - dose) * weight
    c, d = (values[k, j + 1, i] - dose) * weight, (values[k, j + 1, i + 1] - dose) * weight
    e, f = (values[k + 1, j, i] - dose) * weight, (values[k + 1, j, i + 1] - dose) * weight
    g, h = (values[k + 1, j + 1, i] - dose) * weight, (values[k + 1, j + 1, i + 1] - dose) * weight
    if far + _gap(0.0, min(a, b, c, d, e, f, g, h), max(a, b, c, d, e, f, g, h), 1.0) >= best:
        return best
    # The dose's error is a + cx u + cy v + cz w + cxy u v + cxz u w + cyz v w + cxyz u v w.
    cx, cy, cz = b - a, c - a, e - a
    cxy, cxz, cyz = d - c - cx, f - e - cx, g - e - cy
    cxyz = h - g - f + e - cxy
    # A tighter bound: error^2 >= 2 t error - t^2 for any t, and the error is within `bend` of a
    # plane. The t that is best for the plane without the cell's walls serves well.
    gx, gy, gz = (
        (b + d + f + h - a - c - e - g) / 4,
        (c + d + g + h - a - b - e - f) / 4,
        (e + f + g + h - a - b - c - d) / 4,
    )
    base = (a + b + c + d + e + f + g + h) / 8 - (gx + gy + gz) / 2
    bend = (abs(cxy + cxyz / 2) + abs(cxz + cxyz / 2) + abs(cyz + cxyz / 2)) / 4 + abs(cxyz) / 8
    sz, sy, sx = gz / (hz * hz), gy / (hy * hy), gx / (hx * hx)
    t = (base + gz * z + gy * y + gx * x) / (1 + gz * sz + gy * sy + gx * sx)
    w, v, u = z - t * sz, y - t * sy, x - t * sx
    w, v, u = min(max(w, z0), z1), min(max(v, y0), y1), min(max(u, x0), x1)
    bound = ((w - z) * hz) ** 2 + ((v - y) * hy) ** 2 + ((u - x) * hx) ** 2
    bound += t * (2 * (base + gz * w + gy * v + gx * u) - t) - 2 * abs(t) * bend
    if _hopeless(bound, best):
        return best
    good_w, good_v, good_u, least = w, v, u, 1e300
    for _ in range(_STEPS):
        gx = cx + cxy * v + (cxz + cxyz * v) * w
        gy = cy + cxy * u + (cyz + cxyz * u) * w
        gz = cz + cxz * u + (cyz + cxyz * u) * v
        error = a + cy * v + (cz + cyz * v) * w + gx * u
        found = ((w - z) * hz) ** 2 + ((v - y) * hy) ** 2 + ((u - x) * hx) ** 2 + error**2
        if found >= least:  # The step overshot.
            w, v, u = (w + good_w) / 2, (v + good_v) / 2, (u + good_u) / 2
            continue
        good_w, good_v, good_u, least = w, v, u, found
        # With the dose taken as linear, the minimum is at clip(point - t gradient / pitch^2),
        # where t equals the error there. That equation is monotone, and linear between the values
        # of t at which a coordinate meets a face.
        sz, sy, sx = gz / (hz * hz), gy / (hy * hy), gx / (hx * hx)
        base = error - gz * w - gy * v - gx * u
        start = base + gz * min(max(z, z0), z1) + gy * min(max(y, y0), y1)
        start += gx * min(max(x, x0), x1)
        near, near_miss, beyond, beyond_miss = 0.0, -start, start, 0.0
        faces = ((z - z0) / _safe(sz), (z - z1) / _safe(sz), (y - y0) / _safe(sy))
        for t in (start, *faces, (y - y1) / _safe(sy), (x - x0) / _safe(sx), (x - x1) / _safe(sx)):
            if (t - near) * (beyond - t) >= 0:
                miss = t - base - gz * min(max(z - t * sz, z0), z1)
                miss -= gy * min(max(y - t * sy, y0), y1) + gx * min(max(x - t * sx, x0), x1)
                if miss * start < 0:
                    near, near_miss = t, miss
                else:
                    beyond, beyond_miss = t, miss
        t = near - near_miss * (beyond - near) / _safe(beyond_miss - near_miss)
        w, v, u = z - t * sz, y - t * sy, x - t * sx
        w, v, u = min(max(w, z0), z1), min(max(v, y0), y1), min(max(u, x0), x1)
        if (
            least - ((w - z) * hz) ** 2 - ((v - y) * hy) ** 2 - ((u - x) * hx) ** 2 - t * t
            < _ENOUGH * least + 1e-6
        ):
            break
    return min(best, least)


@njit(nogil=True, cache=True, fastmath=True)
def _safe(divisor: float) -> float:
    return divisor if abs(divisor) > 1e-12 else 1e-12
