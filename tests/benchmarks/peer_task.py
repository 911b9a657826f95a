"""A planning task that Braggplan and pyRadPlan both read, each in a process of its own.

This module needs NumPy alone, since the peer's interpreter imports it too.
"""

import json
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Term:
    """weight * mean((dose - dose_gy)^2) over a mask; for an organ, of the excess alone."""

    name: str
    is_target: bool
    dose_gy: float
    weight: float


@dataclass(frozen=True)
class Task:
    """`arrays` has "hu", a mask for each term, and for each beam n any "spots n" to compute."""

    modality: str
    gantry_deg: list[float]
    isocenter_mm: list[float]
    origin_mm: list[float]
    spacing_mm: list[float]
    terms: list[Term]
    spot_spacing_mm: float = 5.0
    fractions: int = 35
    iterations: int = 200
    halo: bool = False
    robust: list[str] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def body(self):
        return np.logical_or.reduce([self.arrays[term.name] for term in self.terms])

    def objective(self, dose_gy):
        """Return the objective on all voxels of a course's dose, in neither program's code."""
        value = 0.0
        for term in self.terms:
            excess = dose_gy[self.arrays[term.name]].astype(float) - term.dose_gy
            value += term.weight * np.mean((excess if term.is_target else excess.clip(0)) ** 2)
        return float(value)

    def save(self, path):
        settings = asdict(self)
        np.savez_compressed(path, **settings.pop("arrays"), settings=json.dumps(settings))

    @classmethod
    def load(cls, path):
        with np.load(path) as file:
            arrays = dict(file)
        settings = json.loads(str(arrays.pop("settings")))
        terms = [Term(**term) for term in settings.pop("terms")]
        return cls(**settings, terms=terms, arrays=arrays)


def peak_gb():
    """Return this process's peak resident memory. Linux's getrusage would count the parent's."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def run(python, script, command, result, *arguments):
    """Run one side's command in a fresh process, and return the arrays that it leaves."""
    line = [python, HERE / script, command, result, *arguments]
    done = subprocess.run(list(map(str, line)), stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        sys.exit(f"{script} {command} failed:\n{done.stderr.decode(errors='replace')[-3000:]}")
    return read(result)


def read(path):
    with np.load(path) as file:
        return {name: values if values.ndim else values.item() for name, values in file.items()}


def serve(*commands):
    """The other end of `run`."""
    name, result, *arguments = sys.argv[1:]
    np.savez(result, **{command.__name__: command for command in commands}[name](*arguments))
