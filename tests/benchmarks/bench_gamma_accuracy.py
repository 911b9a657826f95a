"""Gamma against pymedphys, on three slices of pt_201's clinical dose and a disturbed copy.

python tests/benchmarks/bench_gamma_accuracy.py
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymedphys
from braggplan.engine.evaluate.gamma import GammaCriteria, gamma
from braggplan.engine.io.open import open_dose
from braggplan.engine.patient.grid import Grid, Volume

SHARED = Path(os.environ.get("BRAGGPLAN_DATA") or Path(__file__).parents[3] / "shared")


def main():
    _, dose = open_dose(SHARED / "data/openkbp/dicom/pt_201.zip")
    (x, y, z), (dx, dy, dz) = dose.grid.origin_mm, dose.grid.spacing_mm
    middle = int(dose.values.sum(axis=(1, 2)).argmax())
    slab = Grid((x, y, z + (middle - 20) * dz), (dx, dy, 20 * dz), (3, *dose.grid.shape[1:]))
    reference = Volume(slab, dose.values[middle - 20 : middle + 21 : 20])
    other = dose.resampled(Grid.covering(dose.grid.origin_mm, dose.grid.end_mm, 3.0))
    moved = replace(other.grid, origin_mm=(x + 2.0, y - 1.5, z + 2.0))
    evaluated = Volume(moved, other.values * np.float32(1.03))
    print("| Criteria | Points | Pass, ours | pymedphys | Mean excess of pymedphys | Least |")
    print("|---|---:|---:|---:|---:|---:|")
    for criteria in (GammaCriteria(), GammaCriteria(2, 2), GammaCriteria(local=True)):
        ours = gamma(reference, evaluated, criteria)
        theirs = pymedphys.gamma(
            slab.axes_mm[::-1],
            reference.values.astype(float),
            moved.axes_mm[::-1],
            evaluated.values.astype(float),
            criteria.dose_percent,
            criteria.distance_mm,
            lower_percent_dose_cutoff=criteria.threshold_percent,
            interp_fraction=20,
            max_gamma=2,
            local_gamma=criteria.local,
            ram_available=2**28,
        )
        judged = ~np.isnan(ours.map.values)
        excess = theirs[judged] - ours.map.values[judged]
        print(
            f"| {criteria} | {ours.points:,} | {ours.pass_percent:.2f}% "
            f"| {100 * np.mean(theirs[judged] <= 1):.2f}% | {excess.mean():.3f} "
            f"| {excess.min():.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
