"""pyRadPlan's side of the comparisons. It runs in the peer's own interpreter."""

import time
from pathlib import Path

import numba
import numpy as np
import pyRadPlan
import SimpleITK
from peer_task import Task, peak_gb, serve
from pyRadPlan.cst import create_voi
from pyRadPlan.ct import default_hlut
from pyRadPlan.dose.engines import get_engine
from pyRadPlan.geometry.lps import get_beam_rotation_matrix
from pyRadPlan.optimization.objectives import SquaredDeviation, SquaredOverdosing
from pyRadPlan.optimization.problems import get_problem_from_pln

MODES = {"proton": "protons", "carbon": "carbon"}
SAD_MM = 10000.0


def describe():
    """Return where the peer's machines lie, and its CT calibration."""
    machines = Path(pyRadPlan.__file__).parent / "data" / "machines"
    paths = {name: str(machines / f"{mode}_Generic.mat") for name, mode in MODES.items()}
    versions = f"pyRadPlan {pyRadPlan.__version__} with numba {numba.__version__}"
    return {**paths, "hu_table": default_hlut(), "versions": versions}


def course_factor(task):
    """The peer plans one fraction, and protons in physical dose."""
    return task.fractions * (1.1 if task.modality == "proton" else 1.0)


def patient(task):
    def image(values):
        result = SimpleITK.GetImageFromArray(values)
        result.SetOrigin(task.origin_mm)
        result.SetSpacing(task.spacing_mm)
        return result

    ct = pyRadPlan.validate_ct(cube_hu=image(task.arrays["hu"].astype(np.float32)))
    factor, vois = course_factor(task), []
    for term in task.terms:
        dose, priority = term.dose_gy / factor, term.weight * factor**2
        objective = (
            SquaredDeviation(d_ref=dose, priority=priority)
            if term.is_target
            else SquaredOverdosing(d_max=dose, priority=priority)
        )
        mask = image(task.arrays[term.name].astype(np.uint8))
        kind = "TARGET" if term.is_target else "OAR"
        vois.append(
            create_voi(
                name=term.name, voi_type=kind, ct_image=ct, mask=mask, objectives=[objective]
            )
        )
    plan = pyRadPlan.IonPlan(radiation_mode=MODES[task.modality], machine="Generic")
    plan.prop_stf = {
        "gantry_angles": task.gantry_deg,
        "couch_angles": [0.0] * len(task.gantry_deg),
        "bixel_width": task.spot_spacing_mm,
        "iso_center": task.isocenter_mm,
    }
    plan.prop_dose_calc = {
        "dose_grid": ct.grid,
        "lateral_model": "double" if task.halo else "single",
        "calc_let": False,
        "calc_bio_dose": task.modality == "carbon",
    }
    plan.prop_opt = {
        "solver": {"name": "scipy", "abs_obj_tol": 1e-14},
        "max_iter": task.iterations,
        "display": False,
        "apply_overlap": False,
    }
    return ct, pyRadPlan.StructureSet(vois=vois, ct_image=ct), plan


def course_dose(task, result):
    quantity = "physical_dose" if task.modality == "proton" else "rbe_x_dose"
    return SimpleITK.GetArrayFromImage(result[quantity]).astype(np.float32) * course_factor(task)


def dose(path):
    """Return the dose of the task's spots, and each beam's water-equivalent depths."""
    task = Task.load(path)
    ct, structures, plan = patient(task)
    beams = []
    for number, gantry in enumerate(task.gantry_deg):
        rays = {}
        for energy, x, y, million in task.arrays[f"spots {number}"].T.tolist():
            rays.setdefault((x, 0.0, y), []).append({"energy": energy, "weight": million})
        turn = get_beam_rotation_matrix(float(gantry), 0.0)
        beams.append(
            {
                "gantry_angle": gantry,
                "radiation_mode": MODES[task.modality],
                "sad": SAD_MM,
                "iso_center": task.isocenter_mm,
                "bixel_width": task.spot_spacing_mm,
                "rays": [
                    {"ray_pos_bev": np.array(at), "ray_pos": turn @ at, "beamlets": beamlets}
                    for at, beamlets in rays.items()
                ],
            }
        )
    engine = get_engine(plan)
    steering = pyRadPlan.validate_stf({"beams": beams})
    result = engine.calc_dose_forward(ct, structures, steering, None)
    # Its option keep_rad_depth_cubes fails in 0.5.0, so its tracer is asked again.
    cubes = [engine._raytracer.trace_cubes(beam)[0] for beam in steering.beams]
    depths = [SimpleITK.GetArrayFromImage(cube) for cube in cubes]
    return {"dose_gy": course_dose(task, result), "depths_mm": np.array(depths)}


def optimize(path, warm_up=None):
    """Place spots, compute the matrix and run L-BFGS-B, after compiling on a small task."""
    if warm_up:
        optimize(warm_up)
    task = Task.load(path)
    ct, structures, plan = patient(task)
    start = time.perf_counter()
    steering = pyRadPlan.generate_stf(ct, structures, plan)
    matrix = pyRadPlan.calc_dose_influence(ct, structures, steering, plan)
    problem = get_problem_from_pln(plan)
    weights, info = problem.solve(ct, structures, steering, matrix)
    seconds, memory = time.perf_counter() - start, peak_gb()
    return {
        "seconds": seconds,
        "set_up_seconds": seconds - problem._solve_time,
        "iterations": info["num_iter"],
        "peak_gb": memory,
        "spots": len(weights),
        "own_value": float(info["fun"]),
        "value": task.objective(course_dose(task, matrix.compute_result_dose_grid(weights))),
    }


if __name__ == "__main__":
    serve(describe, dose, optimize)
