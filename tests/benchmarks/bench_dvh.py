"""The speed of DVHs, goals, filling and finding the body, in CPU seconds.

python tests/benchmarks/bench_dvh.py
"""

import os
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from braggplan.engine.evaluate.dvh import compute_dvh
from braggplan.engine.evaluate.goals import evaluate_goals
from braggplan.engine.evaluate.protocol import default_protocol
from braggplan.engine.io.open import open_case
from braggplan.engine.patient.body import with_body
from braggplan.engine.patient.contours import contours_from_polygons, fill
from braggplan.engine.patient.grid import Grid, Volume
from braggplan.engine.patient.phantom import phantom

SHARED = Path(os.environ.get("BRAGGPLAN_DATA") or Path(__file__).parents[3] / "shared")


def timed(name, work, *arguments):
    start = time.process_time()
    work(*arguments)
    print(f"| {name} | {time.process_time() - start:.3f} |")


def wavy_dose(grid):
    x, y, z = (np.cos(axis / 40).astype(np.float32) for axis in grid.axes_mm)
    return Volume(grid, 35 + 35 * z[:, None, None] * y[:, None] * x)


def ellipsoids(count, slices):
    """A body, and organs 2 to 20 cm wide, with a point each mm, in a CT 50 cm wide and long."""
    rng = np.random.default_rng(0)
    planes = (np.arange(slices) + 0.5) * 500 / slices - 250
    sizes = [(np.zeros(3), np.array([200, 140, 900]))]
    sizes += [(rng.uniform(-90, 90, 3), rng.uniform(10, 100, 3)) for _ in range(count - 1)]
    shapes = []
    for center, radii in sizes:
        polygons = []
        for z in planes[np.abs(planes - center[2]) < radii[2]]:
            a, b = radii[:2] * np.sqrt(1 - ((z - center[2]) / radii[2]) ** 2)
            angle = np.linspace(0, 2 * np.pi, int(np.pi * (a + b)) + 8, endpoint=False) + z
            x, y = center[0] + a * np.cos(angle), center[1] + b * np.sin(angle)
            polygons.append(np.column_stack([x, y, np.full(len(x), z)]))
        shapes.append(contours_from_polygons(polygons, 500 / slices))
    return shapes


def all_dvhs(shapes, dose):
    while shapes:
        compute_dvh(shapes.pop(), dose).curve()


def main():
    print("| Work | CPU s |\n| --- | --- |")
    dose = wavy_dose(Grid.covering((-250, -250, -250), (250, 250, 250), 2.5))
    timed("First DVH: loading numba", all_dvhs, ellipsoids(2, 20)[1:], dose)
    for count, slices in ((40, 200), (400, 200), (40, 2000)):
        timed(
            f"DVHs of {count} structures, {slices} slices",
            all_dvhs,
            ellipsoids(count, slices),
            dose,
        )
        if (count, slices) == (40, 200):
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    patient = open_case(SHARED / "data/openkbp/dicom/pt_201.zip")
    bare = replace(patient, structures=tuple(s for s in patient.structures if s != patient.body))
    timed("pt_201, 512 x 512 x 128: finding the body", with_body, bare)
    for name, case in (("pt_201", patient), ("Head-and-neck phantom", phantom())):
        grid = Grid.covering(*case.body.contours.bounds_mm, 3)
        protocol = default_protocol(case)
        timed(f"{name}: filling the top target at 3 mm", fill, case.targets[0].contours, grid)
        for which in ("first", "next"):
            timed(f"{name}: goals, {which} dose", evaluate_goals, case, protocol, wavy_dose(grid))
    print(f"\nPeak memory after the first 40 structures: {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
