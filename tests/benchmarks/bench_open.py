"""Opening a 512 x 512 CT with structures and a dose, and all its DVHs, each in a new process.

    python tests/benchmarks/bench_open.py [ROW...]

The time to open includes importing the readers. The largest case writes 1.3 GB of temporary files.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Name, slices, structures, whether one of them is the body, and whether the files are zipped.
CASES = [
    ("200 slices, 40 structures", 200, 40, True, False),
    ("the same from a zip", 200, 40, True, True),
    ("the same with no body contour", 200, 40, False, False),
    ("20 slices", 20, 40, True, False),
    ("2,000 slices", 2000, 40, True, False),
    ("400 structures", 200, 400, True, False),
]
LENGTH_MM = 400


def write_case(folder, slices, structures, has_body):
    """Organs are 2 to 20 cm wide, with a contour point each mm. Return the number of points."""
    import numpy as np
    from braggplan.tests.engine.io import dicom_files as files

    rng = np.random.default_rng(0)
    heights = (np.arange(slices) + 0.5) * LENGTH_MM / slices - LENGTH_MM / 2

    def noisy_trunk(points):
        inside = np.hypot(points[..., 0] / 200, points[..., 1] / 140) < 1
        return np.where(inside, 30, -1000) + rng.integers(-20, 20, inside.shape)

    (image,) = files.ct([0], shape=(512, 512), spacing=(1, 1), hu=noisy_trunk)
    images = []
    for number, z in enumerate(heights, 1):
        image.ImagePositionPatient[2], image.InstanceNumber = round(z, 4), number
        image.SOPInstanceUID = f"{files.SERIES}.{number}"
        files.save(folder, image)
        images.append(
            files.item(SeriesInstanceUID=files.SERIES, SOPInstanceUID=image.SOPInstanceUID)
        )

    shapes = [("Body", np.zeros(3), np.array([200, 140, 5000]))] * has_body
    while len(shapes) < structures:
        shapes.append((f"Organ {len(shapes)}", rng.uniform(-90, 90, 3), rng.uniform(10, 100, 3)))
    rois, points = [], 0
    for name, center, radii in shapes:
        contours = []
        for index in np.flatnonzero(np.abs(heights - center[2]) < radii[2]):
            z = heights[index]
            a, b = radii[:2] * np.sqrt(1 - ((z - center[2]) / radii[2]) ** 2)
            angle = np.linspace(0, 2 * np.pi, int(np.pi * (a + b)) + 8, endpoint=False)
            x, y = center[0] + a * np.cos(angle), center[1] + b * np.sin(angle)
            contours.append(files.contour(np.column_stack([x, y, np.full(len(x), z)])))
            contours[-1].ContourImageSequence = [files.reference(images[index].SOPInstanceUID)]
            points += len(x)
        rois.append((name, contours))

    dose = files.dose([0], start=-200, shape=(121, 161), spacing=(2.5, 2.5), share=0)
    x, y, z = (np.cos(np.arange(count) / 16) for count in (161, 121, 161))
    dose.PixelData = (35e5 * (1 + z[:, None, None] * y[:, None] * x)).astype(np.uint32).tobytes()
    dose.NumberOfFrames, dose.GridFrameOffsetVector = 161, files.numbers(np.arange(161) * 2.5)
    files.save(folder, files.structure_set(rois, images), dose)
    return points


def measure(path):
    def clocks():
        return time.perf_counter(), time.process_time()

    start = clocks()
    from braggplan.engine.io.open import open_case

    case = open_case(path)
    opened = clocks()
    from braggplan.engine.evaluate.dvh import compute_dvh

    for structure in case.structures:
        if structure.contours:
            compute_dvh(structure.contours, case.doses[0]).curve()
    seconds = [b - a for a, b in zip((*start, *opened), (*opened, *clocks()), strict=True)]
    assert not case.ct_fault
    print(json.dumps([*seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def prepare(root, row):
    from braggplan.tests.engine.io import dicom_files as files

    *recipe, is_zipped = CASES[int(row)][1:]
    path = Path(root, "case")
    points = write_case(path, *recipe)
    if is_zipped:
        path = files.zipped(Path(root, "case.zip"), list(path.iterdir()))
    print(json.dumps([str(path), points]))


def in_new_process(*arguments):
    command = [sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main(rows):
    print("| Case | Contour points | Open, s (CPU) | All DVHs, s (CPU) | Peak memory, MB |")
    print("| --- | --- | --- | --- | --- |")
    for row in rows or range(len(CASES)):
        with tempfile.TemporaryDirectory() as root:
            path, points = in_new_process("prepare", root, row)
            opening, opening_cpu, dvhs, dvhs_cpu, peak_mb = in_new_process("measure", path)
        print(
            f"| {CASES[int(row)][0]} | {points:,} | {opening:.1f} ({opening_cpu:.1f}) "
            f"| {dvhs:.1f} ({dvhs_cpu:.1f}) | {peak_mb:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    step = {"prepare": prepare, "measure": measure}.get(sys.argv[1] if sys.argv[1:] else "")
    step(*sys.argv[2:]) if step else main(sys.argv[1:])
