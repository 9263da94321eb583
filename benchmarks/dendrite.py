"""NIST PFHub 3a, as a user runs it on two ranks, refined in time and then in space."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from dendrite_tip import tip_along_x
from timing import HERE, Figure

import prsav

#: The points along a side, and the tolerance.
LEVELS = ((768, 1e-4), (768, 1e-5), (1024, 1e-5), (1280, 1e-5), (1920, 1e-5))


def pfhub_3a():
    command = [HERE.parent / "scripts/launch.sh", "2", Path(sys.executable).with_name("prsav"), "run"]
    for points, tolerance in LEVELS:
        changes = [f"--set=grid.shape=[{points},{points}]", f"--set=time.tolerance={tolerance}"]
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            subprocess.run(
                [*command, HERE.parent / "examples/pfhub-3a.toml", *changes, "--out", folder],
                check=True,
                capture_output=True,
            )
            seconds, last = time.perf_counter() - start, prsav.load(folder).snapshots[-1]
            phi = last["phi"][...]
        detail = f"tip {tip_along_x(phi, 960):.2f}, solid fraction {(1 + phi).mean() / 2:.6f}, {last.step} steps"
        yield Figure(f"seconds for PFHub 3a on {points}², at a tolerance of {tolerance:g}", seconds, 60, detail=detail)
