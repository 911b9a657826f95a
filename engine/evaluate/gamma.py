"""The gamma index between two doses on any grids (Low et al., Med Phys 25:656, 1998)."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..patient.grid import Volume
from ..progress import Progress, Update, silent

GAMMA_CAP = 2.0
"""The search stops here: larger values are reported as this."""

_POINTS_PER_REPORT = 40_000


@dataclass(frozen=True)
class GammaCriteria:
    dose_percent: float = 3.0
    """Of the reference's maximum, or of its dose at each point if `local`."""
    distance_mm: float = 3.0
    threshold_percent: float = 10.0
    """Points under this share of the reference's maximum are left out."""
    local: bool = False

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("dose difference in percent", self.dose_percent, 0.1, 20),
            ("distance in mm", self.distance_mm, 0.1, 10),
            ("threshold in percent", self.threshold_percent, 0, 100),
        ):
            if not low <= value <= high:
                raise InputError(f"Gamma's {name} must be from {low} to {high}, not {value:g}.")

    def __str__(self) -> str:
        scope = "local" if self.local else "global"
        return (
            f"{self.dose_percent:g}%/{self.distance_mm:g} mm {scope}, "
            f"{self.threshold_percent:g}% threshold"
        )


@dataclass(frozen=True, eq=False)
class GammaResult:
    criteria: GammaCriteria
    map: Volume
    """On the reference's grid; NaN under the threshold."""
    points: int
    pass_percent: float
    mean: float
    """Of the capped values."""
    outside_percent: float
    """Of the points, those beyond the other dose's grid. They fail unless it is within reach."""


def gamma(
    reference: Volume,
    evaluated: Volume,
    criteria: GammaCriteria | None = None,
    progress: Progress = silent,
) -> GammaResult:
    """Return gamma at each voxel of `reference`, searching `evaluated` between its voxels too."""
    from .gamma_search import block_ranges, search  # numba is slow to import.

    criteria = criteria or GammaCriteria()
    top = float(reference.values.max())
    if not (np.isfinite(top) and np.isfinite(evaluated.values).all()):
        raise InputError("Gamma needs doses that are numbers everywhere.")
    if top <= 0:
        raise InputError("Gamma needs a reference with some dose in it.")
    floor = max(top * criteria.threshold_percent / 100, np.finfo(np.float32).tiny)
    chosen = np.flatnonzero(reference.values >= floor)
    # As everywhere, an edge voxel holds its value out to its outer face.
    values = np.pad(evaluated.values.astype(np.float32, copy=False), 1, mode="edge")
    pitch = np.array(evaluated.grid.spacing_mm[::-1], float) / criteria.distance_mm
    block = np.clip(np.round(1 / pitch), 1, 8).astype(np.int64)
    lowest, highest = block_ranges(values, block)
    result = np.full(reference.grid.size, np.nan, np.float32)
    outside = 0
    for start in range(0, len(chosen), _POINTS_PER_REPORT):
        progress(Update("Computing gamma", start / len(chosen)))
        part = chosen[start : start + _POINTS_PER_REPORT]
        index = evaluated.grid.index_of(reference.grid.points_mm(part)) + 1
        outside += int(((index < 0.5) | (index > np.subtract(values.shape, 1.5))).any(axis=1).sum())
        doses = reference.values[np.unravel_index(part, reference.grid.shape)].astype(float)
        tolerances = (doses if criteria.local else np.full(len(part), top)) / 100
        tolerances *= criteria.dose_percent
        points = np.ascontiguousarray(index), doses, tolerances
        result[part] = search(values, lowest, highest, block, pitch, *points, GAMMA_CAP)
    found = result[chosen]
    return GammaResult(
        criteria,
        Volume(reference.grid, result.reshape(reference.grid.shape)),
        len(found),
        100 * float(np.mean(found <= 1)),
        float(found.mean(dtype=float)),
        100 * outside / len(found),
    )
