"""The command itself: its start-up, its peak memory, and one large run."""

import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from problems import COUPLINGS, case_text
from timing import HERE, LAUNCH, Figure, compare, timed, workers

import prsav
from prsav.simulation.resources import memory_per_rank
from prsav.space import Layout

# Runs the command, and says how high each rank's memory rose.
_MEASURED = """
import atexit, re, sys
atexit.register(lambda: print("peak", re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], flush=True))
from prsav.cli import main
main()
"""


class Folder:
    """A case and its output, in a scratch folder."""

    def __init__(self, scratch, text):
        self.path = Path(tempfile.mkdtemp(dir=scratch))
        (self.path / "case.toml").write_text(text)

    def run(self, *options, ranks=1, **variables):
        command = [LAUNCH, str(ranks), sys.executable, "-c", _MEASURED, "run", "case.toml", *options]
        done = subprocess.run(command, cwd=self.path, env=os.environ | variables, capture_output=True, text=True)
        if done.returncode not in (0, 75):
            raise SystemExit(done.stdout + done.stderr)
        return done.stdout

    def stop_and_restart(self, ranks, first_steps):
        return self.run("--max-steps", str(first_steps), ranks=ranks), self.run(ranks=ranks)


def peak_of(outputs):
    return 1024 * max(int(kilobytes) for output in outputs for kilobytes in re.findall(r"peak (\d+)", output))


def start_up():
    program = Path(sys.executable).with_name("prsav")

    def first_step(cache):
        """A run prints its heading as its first step starts."""
        command, began = [program, "run", "case.toml", "--max-steps", "1", "--overwrite"], time.perf_counter()
        variables = os.environ | {"PRSAV_CACHE_DIR": cache}
        with subprocess.Popen(command, cwd=folder.path, env=variables, stdout=subprocess.PIPE, text=True) as run:
            heading, seconds = run.stdout.readline(), time.perf_counter() - began
            run.stdout.read()
        if run.returncode != 75 or "points" not in heading:
            raise SystemExit(f"the run failed with status {run.returncode}")
        return seconds

    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder(scratch, case_text((128, 128), steps=100))
        for what, at_most in (("first time", 5), ("after", 2.5)):
            seconds = statistics.median(first_step(f"{scratch}/cache-{i}") for i in range(5))
            yield Figure(f"seconds to the first step, {what}", seconds, at_most)
        grains = (HERE.parent / "examples/grain-growth.toml").read_text()
        folder = Folder(scratch, re.sub(r"count = \d+", "count = 64", grains))
        seconds = statistics.median(first_step(f"{scratch}/grains-{i}") for i in range(3))
        yield Figure("seconds to the first step of a family of 64, first time", seconds, 10)
    helping = timed(lambda: subprocess.run([program, "--help"], capture_output=True, check=True))
    yield Figure("seconds for --help", statistics.median(helping() for _ in range(5)), 0.3)


def _bytes_a_point(scratch, shape, ranks, steps):
    """Over set-up, snapshots, checkpoints, a restart and the picture, less the same on a tiny grid."""
    Folder(scratch, case_text((8, 8, 8), 1)).run(ranks=ranks)  # compiling takes memory too
    own = peak_of(Folder(scratch, case_text((8, 8, 8), steps)).stop_and_restart(ranks, steps // 2))
    outputs = Folder(scratch, case_text(shape, steps)).stop_and_restart(ranks, steps // 2)
    return (peak_of(outputs) - own) / math.prod(shape), outputs


def memory():
    for ranks in (1, 2):
        with tempfile.TemporaryDirectory() as scratch:
            each, _ = _bytes_a_point(scratch, (256,) * 3, ranks, steps=6)
        yield Figure(f"peak bytes a point on each of {ranks} rank{'s' * (ranks > 1)}, 256³", each, 80 / ranks)


def _cases_with_couplings(shape):
    for coupling in COUPLINGS:
        yield f"{coupling}, RSAV-CN", case_text(shape, 100, coupling)
        if coupling != "noise":
            yield f"{coupling}, adaptive", case_text(shape, 100, coupling, adaptive=True)
    dendrite = (HERE.parent / "examples/dendrite-3d.toml").read_text()
    yield "the dendrite, adaptive", re.sub(r"(?m)^shape = .*", f"shape = {list(shape)}", dendrite)


def memory_estimates():
    """What `prsav check` gives for the arrays, against the peak over a stop and a restart, less that on a tiny grid."""
    cases = zip(_cases_with_couplings((128,) * 3), _cases_with_couplings((8,) * 3), strict=True)
    for (name, text), (_, tiny) in cases:
        with tempfile.TemporaryDirectory() as scratch:
            Folder(scratch, tiny).run("--max-steps", "1")  # compiling takes memory too
            folders = [Folder(scratch, each) for each in (text, tiny)]
            peak, own = (peak_of([folder.run("--max-steps", steps) for steps in "82"]) for folder in folders)
            setup = prsav.Case(folders[0].path / "case.toml").setup
        ratio = memory_per_rank(setup, Layout(setup.grid, 1, [0])) / (peak - own)
        detail = f"estimate / peak = {ratio:.2f}, at {(peak - own) / 128**3:.0f} bytes a point"
        yield Figure(f"error of the memory estimate, {name}, 128³", abs(ratio - 1), 0.2, detail=detail)


def large():
    """It needs 9 GB of memory and 9 GB of disk."""
    with tempfile.TemporaryDirectory() as scratch:
        each, outputs = _bytes_a_point(scratch, (512,) * 3, ranks=2, steps=6)
    yield Figure(
        "peak bytes a point on each of 2 ranks, 512³", each, 40, detail=f"{peak_of(outputs) / 1e9:.2f} GB a rank"
    )
    ratios = {}
    for points in (256, 512):
        with workers() as start:
            step, pair = (start("worker_prsav.py", kind, 1, *[points] * 3, ranks=2) for kind in ("step", "pair"))
            ratios[points], detail = compare(step, pair, 5)
            nanoseconds = statistics.median(step() for _ in range(3)) / points**3 * 1e9
        yield Figure(f"nanoseconds a point and step, 2 ranks, {points}³", nanoseconds, detail=f"step / pair: {detail}")
    yield Figure("growth of the step's time / the transform's, 256³ to 512³", ratios[512] / ratios[256], 1)
