"""DVH accuracy: the analytical cases of Nelms et al. (2015), and the volumes of all other sets.

python tests/benchmarks/bench_dvh_accuracy.py [--summary]
"""

import csv
import os
import sys
import tempfile
import zipfile
from collections import defaultdict
from pathlib import Path

from braggplan.engine.evaluate.dvh import compute_dvh
from braggplan.engine.io.open import open_case
from braggplan.engine.patient.contours import volume_cc

SHARED = Path(os.environ.get("BRAGGPLAN_DATA") or Path(__file__).parents[3] / "shared")
COLUMNS = ("volume_cc", "Dmean_Gy", "D98_Gy", "D95_Gy", "D2_Gy")
HEADER = ("Volume", "Mean", "D98%", "D95%", "D2%")


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def expected(folder):
    with (folder / "expected.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def errors_percent(values, truth):
    return [100 * (float(v) / float(truth[c]) - 1) for v, c in zip(values, COLUMNS, strict=True)]


def analytical(folder):
    """Yield the case's name, its contour spacing, our errors and dicompyler-core's."""
    rows = expected(folder)
    peer = {(r["rtstruct"], r["rtdose"]): r for r in rows if r["tool"].startswith("dicompyler")}
    for row in (r for r in rows if r["tool"].startswith("analytical")):
        case = open_case(folder / row["rtstruct"], folder / row["rtdose"])
        dvh = compute_dvh(case.structure(int(row["roi_number"])).contours, case.doses[0])
        ours = (dvh.volume_cc, dvh.mean_gy, *map(dvh.dose_at_percent, (98, 95, 2)))
        theirs = peer.get((row["rtstruct"], row["rtdose"]))
        yield (
            f"{Path(row['rtstruct']).stem}, {' '.join(Path(row['rtdose']).stem.split('_')[1:3])}",
            row["note"].split(";")[0].removeprefix("contour spacing ").replace("mm", " mm"),
            errors_percent(ours, row),
            theirs and errors_percent([theirs[c] for c in COLUMNS], row),
        )


def beside(ours, theirs):
    if not theirs:
        return [f"{a:+.1f}" for a in ours]
    return [f"{a:+.1f} ({b:+.1f})" for a, b in zip(ours, theirs, strict=True)]


def worst(errors):
    return [max(column, key=abs) for column in zip(*filter(None, errors), strict=True)]


def polygon_volumes(folder):
    rows = [r for r in expected(folder) if r["tool"].startswith("shapely")]
    cases = {name: open_case(folder / name) for name in {r["rtstruct"] for r in rows}}
    return [
        100 * (volume_cc(cases[r["rtstruct"]].structure(int(r["roi_number"])).contours) / truth - 1)
        for r in rows
        if (truth := float(r["volume_cc"])) > 1
    ]


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for path in (SHARED / "data/dicom").glob("*.zip"):
            with zipfile.ZipFile(path) as archive:
                archive.extractall(scratch)
        nelms = Path(scratch, "nelms-analytical")
        cases = list(analytical(nelms))
        sets = sorted(path.parent for path in Path(scratch).glob("*/expected.csv"))
        volumes = {folder.name: polygon_volumes(folder) for folder in sets if folder != nelms}
    groups = defaultdict(list)
    for _, spacing, *errors in cases:
        groups[spacing].append(errors)
    print("Worst error in %, with dicompyler-core's in brackets:\n")
    table(
        ("Contour spacing", "Cases", *HEADER),
        [
            (spacing, len(found), *beside(*map(worst, zip(*found, strict=True))))
            for spacing, found in groups.items()
        ],
    )
    table(
        ("Set", "Structures over 1 cc", "Worst volume error, %"),
        [(name, len(found), f"{max(map(abs, found)):.2f}") for name, found in volumes.items()],
    )
    if "--summary" not in sys.argv:
        table(("Case", *HEADER), [(name, *beside(*errors)) for name, _, *errors in cases])


if __name__ == "__main__":
    main()
