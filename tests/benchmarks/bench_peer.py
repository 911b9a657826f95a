"""Braggplan's speed and memory beside pyRadPlan's, on the same task. See docs/peer.md."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from peer_braggplan import options, patient_task, water_task
from peer_task import run

ROBUST_ITERATIONS = 20
SERIAL_ORGANS = ("SpinalCord", "Brainstem")


def row(name, theirs, ours, form, goal=""):
    ratio = f"{theirs / ours:.1f}" if goal else ""
    print(f"| {name} | {theirs:{form}} | {ours:{form}} | {ratio} | {goal} |", flush=True)


def iteration_ms(result):
    return 1000 * (result["seconds"] - result["set_up_seconds"]) / result["iterations"]


def compare(task, python, folder):
    def saved(name, task):
        task.save(folder / name)
        return folder / name

    def braggplan(task, goal=0.0):
        arguments = saved("task.npz", task), folder / "peer.npz", goal, warm_up
        return run(sys.executable, "peer_braggplan.py", "optimize", folder / "out.npz", *arguments)

    small = water_task(task.modality, 8.0, spot_spacing_mm=20.0, iterations=3)
    warm_up = saved("warm-up.npz", small)
    arguments = folder / "out.npz", saved("task.npz", task), warm_up
    theirs = run(python, "peer_pyradplan.py", "optimize", *arguments)
    if abs(theirs["own_value"] / theirs["value"] - 1) > 0.01:
        sys.exit(f"The peer's objective is not the task's: {theirs}")
    ours = braggplan(replace(task, iterations=theirs["iterations"]), theirs["value"])

    protons, name = task.modality == "proton", task.modality.title()
    row(f"{name}: spots", theirs["spots"], ours["spots"], ",")
    row("Iterations", theirs["iterations"], ours["iterations"], "d")
    row("Objective after them", theirs["value"], ours["value"], ".2f")
    row("Set-up, s", theirs["set_up_seconds"], ours["set_up_seconds"], ".2f", "-")
    row("One iteration, ms", iteration_ms(theirs), iteration_ms(ours), ".0f", "-")
    row(
        "Set-up and iterations, s",
        theirs["seconds"],
        ours["seconds"],
        ".2f",
        "-" if protons else "5",
    )
    if "goal_seconds" in ours:
        label = f"To the peer's objective ({ours['goal_evaluations']} evaluations of ours), s"
        row(label, theirs["seconds"], ours["goal_seconds"], ".2f", "10" if protons else "-")
    else:
        print(f"| To the peer's objective, s | {theirs['seconds']:.2f} | not reached | | |")
    row("Peak memory, GB", theirs["peak_gb"], ours["peak_gb"], ".2f", "2" if protons else "-")
    if not protons:
        return
    usual = [term.name for term in task.terms if term.is_target or term.name in SERIAL_ORGANS]
    every = [term.name for term in task.terms]
    for label, names in (("targets, cord and brainstem", usual), ("every objective", every)):
        robust = braggplan(replace(task, robust=names, iterations=ROBUST_ITERATIONS))
        label = f"Its nominal iteration, our 21 scenarios for {label}, ms"
        row(label, iteration_ms(theirs), iteration_ms(robust), ".0f", "2")
        row("Peak memory of those, GB", theirs["peak_gb"], robust["peak_gb"], ".2f")


def main():
    parser = options(__doc__)
    parser.add_argument("--iterations", type=int, default=200, help="of the peer")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        peer = run(chosen.peer, "peer_pyradplan.py", "describe", folder / "peer.npz")
        print(f"| | {peer['versions']} | Braggplan | Ratio | Goal |\n|---|--:|--:|--:|--:|")
        for modality in chosen.modality:
            settings = {"spot_spacing_mm": chosen.spot_spacing, "iterations": chosen.iterations}
            compare(patient_task(chosen.patient, modality, **settings), chosen.peer, folder)


if __name__ == "__main__":
    main()
