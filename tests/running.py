"""Small cases, comparing their folders, and runs in the background."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import tomli_w
from launching import PRSAV, ROOT, environment, on_ranks

import prsav
from prsav.parallel import OneProcess, Team
from prsav.simulation.archive import Archive

DT = 0.01
#: Smooth and well resolved, on a grid that no rank count divides.
CASE = {
    "model": {"name": "cahn-hilliard", "epsilon": 0.5, "mobility": 0.1},
    "grid": {"shape": [22, 19], "size": "2*pi"},
    "initial": {"phi": "0.1 + 0.3*sin(x)*cos(y) + 0.1*cos(2*x + y)"},
    "time": {"end": 20 * DT, "dt": DT},
}
#: For a run that goes on until it is stopped.
ENDLESS = {"time": {"end": 1e5, "dt": DT}, "output": {"diagnostics": {"steps": 100}}}
MODELS = {
    "allen-cahn": prsav.AllenCahn(epsilon=0.5, mobility=1),
    "cahn-hilliard": prsav.CahnHilliard(epsilon=0.5, mobility=0.1),
    "mbe": prsav.MBE(epsilon=1, mobility=0.1),
    "pfc": prsav.PFC(a0=1, b0=0.325, mobility=0.1),
    "diblock": prsav.Diblock(epsilon=0.5, mobility=0.1, sigma=2),
    "heat": prsav.Heat(diffusivity=0.5),
}
GRID, INITIAL = prsav.Grid(**CASE["grid"]), CASE["initial"]["phi"]


def skip_drawing(monkeypatch):
    """Drawing takes longer than all else in these runs."""
    monkeypatch.setattr(
        Archive, "draw_summary", lambda self, result: result._team.on_root(self.folder.summary_path.touch)
    )


def simulation(model="cahn-hilliard", scheme="rsav-cn", **options):
    dt = None if scheme == "rsav-adaptive" else DT
    return prsav.Simulation(MODELS[model], GRID, INITIAL, scheme=scheme, dt=dt, **options)


def write_case(folder, **tables):
    path = folder / "input.toml"
    Team().on_root(lambda: path.write_text(tomli_w.dumps(CASE | tables)))
    return path


def files_of(folder):
    """Each file's content and time of change."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def assert_same_run(folder, reference):
    """The two folders hold the same output, to the bit, and nothing else."""
    names = [{name for name in files_of(each) if not name.startswith("checkpoints/0")} for each in (folder, reference)]
    assert names[0] == names[1]
    for name in ("diagnostics.csv", "snapshots.xdmf"):
        assert (folder / name).read_text() == (reference / name).read_text()
    assert prsav.load(folder).case == prsav.load(reference).case
    for found, expected in zip(prsav.load(folder).snapshots, prsav.load(reference).snapshots, strict=True):
        assert (found.time, found.step) == (expected.time, expected.step)
        for field in expected.fields:
            assert np.array_equal(found[field][...], expected[field][...])


def wait_for(condition, seconds=90, pause=0.01):
    ends = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < ends, f"still waiting after {seconds} s"
        time.sleep(pause)
    return outcome


def newest_checkpoint(folder):
    return max((int(path.stem) for path in folder.glob("checkpoints/[0-9]*.h5")), default=-1)


class Background(subprocess.Popen):
    """A started command, with its output and its errors in one log."""

    def __init__(self, command, log, ranks=1, **variables):
        self._log, self._ranks = log, ranks
        with log.open("w") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            # A shell ignores Ctrl-C in what it puts in the background, and the children would inherit that.
            before = signal.signal(signal.SIGINT, signal.default_int_handler)
            super().__init__(on_ranks(ranks, command), env=environment(**variables), **streams)
            signal.signal(signal.SIGINT, before)

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        wait_for(lambda: condition() or self.poll() is not None)
        assert condition(), self.output

    def rank_ids(self):
        """The process ids of the ranks, in the order in which they were started."""
        if self._ranks == 1:
            return [self.pid]
        return [
            int(child)
            for path in Path(f"/proc/{self.pid}/task").glob("*/children")
            for child in path.read_text().split()
        ]

    def kill_ranks(self):
        for process in self.rank_ids():
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        self.wait(60)


@contextmanager
def started(*arguments, log, ranks=1, program=PRSAV, **variables):
    """The prsav command in the background. It does not outlive the block."""
    process = Background([*program, *arguments], log, ranks, **variables)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill_ranks()


def hard_case(name, **overrides):
    """A case from hard_cases/. In an override's name, the first _ stands for the dot."""
    path = Path(__file__).parent / "hard_cases" / f"{name}.toml"
    return prsav.Case(path, {key.replace("_", ".", 1): value for key, value in overrides.items()})


def solved(case, max_steps=20_000):
    """The result of a case that must finish, and its fields."""
    with case.simulation() as sim:
        result = sim.run(case.goal.end, steady=case.goal.steady, max_steps=max_steps)
        assert result.finished, f"{result.step} steps reached only t = {result.time:g}"
        return result, *map(sim.field, sim.fields)


def one_field(energy, initial, shape=32, size=10, dynamics="nonconserved", boundary="periodic", **options):
    """A simulation of a field u. The options are those of Field and of Simulation."""
    field = prsav.Field(
        dynamics, **{key: options.pop(key) for key in ("mobility", "linear", "source") if key in options}
    )
    model = prsav.Custom(energy, {"u": field})
    return prsav.Simulation(model, prsav.Grid(shape, size, boundary=boundary), initial, **options)


def example(name, **grid_and_changes):
    """`shape`, `size` and `origin` are the grid's. In any other key, _ stands for a dot."""
    changes = {
        f"grid.{key}" if key in ("shape", "size", "origin") else key.replace("_", "."): value
        for key, value in grid_and_changes.items()
    }
    return prsav.Case(ROOT / "examples" / f"{name}.toml", changes).simulation()


def assert_ranks_and_restarts_change_nothing(build, shared_path):
    """`build` makes the simulation, given any `comm`."""

    def state(sim):
        return np.array([sim.field(name) for name in sim.fields])

    with build() as whole, build(comm=OneProcess()) as alone:
        whole.step(21)
        whole.save(shared_path / "saved.h5")
        whole.step(19)
        alone.step(40)
        np.testing.assert_allclose(state(whole), state(alone), atol=1e-9)
        with prsav.Simulation.resume(shared_path / "saved.h5") as resumed:
            resumed.step(19)
            assert (state(resumed).tobytes(), resumed.energy) == (state(whole).tobytes(), whole.energy)
