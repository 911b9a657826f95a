"""Where the CT may not tell the truth about a beam's path."""

from collections.abc import Sequence

import numpy as np
from scipy import spatial

from ..patient.case import Case
from ..patient.contours import fill
from ..patient.grid import Array, Mask
from .beam import Beam

METAL_HU = 3000
_LEAST_METAL_CC = 0.1
_LEAST_CUT_CM2 = 3.0
_PATH_MM = 3.0


def path_warnings(case: Case, beams: Sequence[Beam], targets_mm: Sequence[Array]) -> list[str]:
    """Warn of metal, and of tissue that the CT cuts off, before each beam's target points."""
    if case.ct is None:
        return []
    grid, hu = case.ct.grid, case.ct.values
    metal = hu >= METAL_HU
    if metal.any():
        for structure in case.structures:
            if structure.stopping_power is not None and structure.contours:
                metal &= ~fill(structure.contours, grid)
    metal_mm = grid.points_mm(np.flatnonzero(metal))
    # Tissue in the first or last slice goes on where the CT does not.
    ends = [np.flatnonzero(hu[k] > -300) + k * hu[k].size for k in (0, len(hu) - 1)]
    ends_mm = grid.points_mm(np.concatenate(ends))
    pixel_cm2 = grid.spacing_mm[0] * grid.spacing_mm[1] / 100

    warnings = [
        f"{case.label(s)} is a bolus with no stopping power, so outside the body it counts as air. "
        "Give it an override if the beams pass through it."
        for s in case.structures
        if s.contours and s.stopping_power is None and "bolus" in f"{s.dicom_type} {s.name}".lower()
    ]
    for beam, target in zip(beams, targets_mm, strict=True):
        axes = beam.axes(case.patient_position)
        cc = _before(metal_mm, target, axes).sum() * grid.voxel_cc
        if cc >= _LEAST_METAL_CC:
            warnings.append(
                f"Beam {beam.name} passes through {cc:.1f} cc of metal ({METAL_HU} HU or more), "
                "whose stopping power the CT cannot give. Override it, or choose another angle."
            )
        is_tilted = abs(axes[2, 2]) > 0.05
        if is_tilted and _before(ends_mm, target, axes).sum() * pixel_cm2 >= _LEAST_CUT_CM2:
            warnings.append(
                f"Beam {beam.name} enters through an end of the CT. The tissue beyond it counts as "
                "air, so the beam's range is wrong. Choose another angle."
            )
    return warnings


def _before(points_mm: Array, target_mm: Array, axes: Array) -> Mask:
    """Tell which points lie on the way to the target, or in it. Rays are taken as parallel."""
    if not len(points_mm):
        return np.zeros(0, bool)
    points, target = (np.einsum("ij,nj->ni", axes, p) for p in (points_mm, target_mm))
    cells, cell_of = np.unique(np.round(target[:, :2] / _PATH_MM), axis=0, return_inverse=True)
    deepest = np.full(len(cells), np.inf)
    np.minimum.at(deepest, cell_of.ravel(), target[:, 2])
    distance, nearest = spatial.KDTree(cells * _PATH_MM).query(points[:, :2])
    return (distance <= _PATH_MM) & (points[:, 2] >= deepest[nearest])
