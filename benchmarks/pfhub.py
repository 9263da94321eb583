"""NIST's PFHub benchmarks as a user runs them: the whole command, with its start-up and its output."""

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from dendrite_tip import tip_along_x
from timing import HERE, LAUNCH, Figure

import prsav

#: By benchmark: its example, the ranks, the points along a side, the end and the tolerance.
WHOLE_RUNS = {
    "1b": ("pfhub-1b", 1, 192, 1e6, 1e-5),
    "2b": ("pfhub-2b", 2, 256, 1e5, 1e-3),
    "3a": ("pfhub-3a", 2, 768, 1500, 1e-5),
    "4a": ("pfhub-4", 2, 512, 1e5, 1e-5),
}
#: For 3a, refined in time and then in space: the points along a side, and the tolerance.
LEVELS = ((768, 1e-4), (768, 1e-5), (1024, 1e-5), (1280, 1e-5), (1920, 1e-5))


@contextmanager
def _run(example, ranks, points, **time_keys):
    """Gives the seconds that it took, and the run."""
    command = [LAUNCH, str(ranks), Path(sys.executable).with_name("prsav"), "run"]
    command += [HERE.parent / f"examples/{example}.toml", f"--set=grid.shape=[{points},{points}]"]
    command += [f"--set=time.{key}={value}" for key, value in time_keys.items()]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([*command, "--out", folder], check=True, capture_output=True)
        yield time.perf_counter() - start, prsav.load(folder)


def whole_runs():
    for name, (example, ranks, points, end, tolerance) in WHOLE_RUNS.items():
        with _run(example, ranks, points, end=end, tolerance=tolerance) as (seconds, run):
            detail = f"{run.snapshots[-1].step} steps at {tolerance:g}, energy {run.diagnostics['energy'][-1]:.6g}"
        yield Figure(f"seconds for PFHub {name} to {end:g}, {points}², {ranks} rank(s)", seconds, detail=detail)


def dendrite_refined():
    for points, tolerance in LEVELS:
        with _run("pfhub-3a", 2, points, tolerance=tolerance) as (seconds, run):
            phi, steps = run.snapshots[-1]["phi"][...], run.snapshots[-1].step
        detail = f"tip {tip_along_x(phi, 960):.2f}, solid fraction {(1 + phi).mean() / 2:.6f}, {steps} steps"
        yield Figure(f"seconds for PFHub 3a on {points}², at a tolerance of {tolerance:g}", seconds, 60, detail=detail)
