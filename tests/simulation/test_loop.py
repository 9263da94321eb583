"""The loop: schedules, what it records, and why it stops."""

import math
import os
import resource
import shutil
import signal
import time
from contextlib import contextmanager
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from running import CASE, DT, GRID, MODELS, files_of, simulation, skip_drawing, write_case

import prsav
from prsav.parallel import Team
from prsav.simulation import archive, loop, recorder, stopping
from prsav.storage import Checkpoint

EACH_STEP = {"steps": 1}


@pytest.fixture(autouse=True)
def blank_summary(monkeypatch):
    skip_drawing(monkeypatch)


@pytest.fixture
def clock(monkeypatch):
    """The loop's wall clock, which moves only when a test moves it."""
    clock = SimpleNamespace(now=time.monotonic())
    fake = SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now + 1e9)
    for module in (loop, archive, recorder, stopping):
        monkeypatch.setattr(module, "time", fake)
    clock.tick = lambda seconds: setattr(clock, "now", clock.now + seconds)
    return clock


@pytest.fixture
def checkpointed(monkeypatch):
    """The step of each checkpoint that is written."""
    steps, write = [], prsav.storage.RunFolder.write_checkpoint

    def noting(folder, record, arrays):
        steps.append(record["step"])
        return write(folder, record, arrays)

    monkeypatch.setattr(prsav.storage.RunFolder, "write_checkpoint", noting)
    return steps


def saved_steps(folder):
    return [Checkpoint(path, Team()).record["step"] for path in sorted((folder / "checkpoints").iterdir())]


def on_last_rank(step, action):
    return [(lambda sim: sim.steps == step and sim.rank == Team().size - 1 and action(sim), EACH_STEP)]


@pytest.mark.parametrize(
    ("schedule", "steps"),
    [
        ([0.126, 0.031, 0.03, 7], [3, 13]),
        ([], []),
        ({"every": 0.063}, [0, 6, 13, 19]),
        ({"every": 1e-9}, list(range(21))),
        ({"steps": 8}, [0, 8, 16]),
        ({"log": 3, "start": 0.05}, [5, 10, 20]),
        ({"log": 2}, [1, 20]),
    ],
    ids=str,
)
def test_each_kind_of_schedule_takes_the_nearest_steps(schedule, steps, tmp_path, checkpointed):
    called = []
    with simulation() as sim:
        schedules = dict.fromkeys(("snapshots", "diagnostics", "checkpoints"), schedule)
        sim.run(0.2, out=tmp_path, callbacks=[(lambda sim: called.append(sim.steps), schedule)], **schedules)
    run = prsav.load(tmp_path)
    assert called == steps
    assert run.steps.tolist() == sorted({*steps, 20})
    assert run.times.tolist() == [step * DT for step in run.steps]
    assert run.diagnostics["step"].tolist() == checkpointed == sorted({0, *steps, 20})


def test_adaptive_output_is_at_its_exact_times_and_leaves_the_steps_alone(tmp_path):
    def heat():
        return prsav.Simulation(MODELS["heat"], GRID, "sin(x)", tolerance=1e-8)

    with heat() as plain, heat() as busy:
        plain.run(1)
        rows = busy.run(1, out=tmp_path, snapshots={"every": 0.3}, diagnostics={"log": 4, "start": 1e-3}).diagnostics
        assert np.array_equal(busy.field(), plain.field())
    run = prsav.load(tmp_path)
    assert run.times.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert rows["time"].tolist() == [0, 1e-3, 1e-2, 0.1, 1]
    for snapshot in run.snapshots:
        exact = np.sin(GRID.coordinates(0)) * math.exp(-0.5 * snapshot.time)
        np.testing.assert_allclose(snapshot["phi"][:, 0], exact, atol=1e-6)


@pytest.mark.every_rank_count
def test_rows_snapshots_and_callbacks_see_the_same_field(shared_path):
    fields, point = [], [GRID.coordinates(0)[3], GRID.coordinates(1)[17]]
    with simulation() as sim:
        callbacks = [(lambda sim: fields.append(sim.field()), EACH_STEP)]
        rows = sim.run(0.05, out=shared_path, callbacks=callbacks, probes={"p": point}).diagnostics
    assert rows["min_phi"].tolist() == [field.min() for field in fields]
    assert rows["max_phi"].tolist() == [field.max() for field in fields]
    np.testing.assert_allclose(rows["std_phi"], [field.std() for field in fields], rtol=1e-13)
    np.testing.assert_allclose(rows["probe_p_phi"], [field[3, 17] for field in fields], atol=1e-14)
    assert np.array_equal(prsav.load(shared_path).field()[...], fields[-1])


def test_the_structure_factor_of_a_run_finds_its_wave(tmp_path):
    with prsav.Simulation(MODELS["heat"], GRID, "cos(3*x)", dt=DT) as sim:
        rows = sim.run(0.05, out=tmp_path, structure_factor=True).diagnostics
    np.testing.assert_allclose(rows["length_phi"], 2 * math.pi / 3, rtol=1e-9)
    with h5py.File(prsav.load(tmp_path).snapshots[-1].path) as file:
        assert file["structure_factor/k"][np.argmax(file["structure_factor/power_phi"])] == pytest.approx(3, abs=0.5)


@pytest.mark.every_rank_count
def test_rows_can_be_read_while_the_run_goes_on(shared_path, clock):
    seen = []

    def look(sim):
        seen.append(prsav.load(shared_path).diagnostics["step"].tolist())
        Team().barrier()
        clock.tick(2 * (sim.steps == 4))

    with simulation() as sim:
        sim.run(0.07, out=shared_path, callbacks=[(look, EACH_STEP)], diagnostics={"steps": 3})
    assert (seen[0], seen[-1]) == ([0], [0, 3])


def test_a_steady_run_finishes_early_and_stays_finished(tmp_path):
    model = {"name": "allen-cahn", "epsilon": 0.5, "mobility": 1}
    tables = {"model": model, "initial": {"phi": "0.6*sin(x)"}, "grid": {"shape": [64, 4], "size": "2*pi"}}
    case = prsav.Case(write_case(tmp_path, **tables, time={"end": 1000, "dt": 0.05, "steady": 1e-4}))
    result = case.run(tmp_path / "run")
    assert (result.reason, result.exit_status) == ("steady", 0)
    with case.simulation() as sim:
        speeds = []
        for _ in range(result.step):
            before = sim.field()
            sim.step()
            speeds.append(np.sqrt(np.mean((sim.field() - before) ** 2)) / 0.05 / sim.field().std())
    assert speeds[-1] <= 1e-4 < min(speeds[:-1])
    before = files_of(tmp_path)
    assert case.run(tmp_path / "run").reason == "steady"
    assert files_of(tmp_path) == before


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("reason", "action"),
    [
        ("signal", lambda sim: signal.raise_signal(signal.SIGUSR1)),
        ("signal", lambda sim: signal.raise_signal(signal.SIGTERM)),
        ("requested", prsav.Simulation.stop),
    ],
)
def test_one_rank_stops_them_all_with_a_checkpoint(reason, action, shared_path):
    before = signal.getsignal(signal.SIGTERM)
    with simulation() as sim:
        result = sim.run(1, out=shared_path, callbacks=on_last_rank(3, action))
    assert (result.reason, result.step, result.exit_status) == (reason, 4, 75)
    assert saved_steps(shared_path) == [0, 4]
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.every_rank_count
def test_ctrl_c_saves_the_run_and_then_ends_the_script(shared_path):
    with simulation() as sim, pytest.raises(KeyboardInterrupt):
        sim.run(1, out=shared_path, callbacks=on_last_rank(3, lambda _: signal.raise_signal(signal.SIGINT)))
    assert saved_steps(shared_path) == [0, 4]


def test_a_second_ctrl_c_does_not_wait_for_a_checkpoint(tmp_path):
    with simulation() as sim, pytest.raises(KeyboardInterrupt):
        sim.run(1, out=tmp_path, callbacks=2 * on_last_rank(3, lambda _: signal.raise_signal(signal.SIGINT)))
    assert saved_steps(tmp_path) == [0]


@pytest.mark.every_rank_count
def test_one_ranks_clock_is_enough_for_a_checkpoint_and_for_the_wall_time(shared_path, clock, checkpointed):
    with simulation() as sim:
        callbacks = on_last_rank(2, lambda _: clock.tick(601)) + on_last_rank(5, lambda _: clock.tick(3000))
        result = sim.run(1, out=shared_path, callbacks=callbacks, walltime="01:00:00")
    assert (result.reason, checkpointed) == ("walltime", [0, 3, 6])


@pytest.mark.parametrize("source", ["option", "slurm"])
@pytest.mark.parametrize(("step", "checkpoint"), [(30, 0), (30, 300), (1000, 10)])
def test_the_last_checkpoint_is_written_within_the_wall_time(source, step, checkpoint, tmp_path, clock, monkeypatch):
    def slowly(*arguments):
        clock.tick(checkpoint)
        return write(*arguments)

    write, began = prsav.storage.RunFolder.write_checkpoint, clock.now
    monkeypatch.setattr(prsav.storage.RunFolder, "write_checkpoint", slowly)
    if source == "slurm":
        monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(began + 1e9 + 3600)))
    with simulation() as sim:
        callbacks = [(lambda sim: clock.tick(step * bool(sim.steps)), EACH_STEP)]
        limit = {"walltime": "0-01:00:00"} if source == "option" else {}
        result = sim.run(100, out=tmp_path, callbacks=callbacks, checkpoints=[], **limit)
    assert result.reason == "walltime"
    # The margin is for three checkpoints of two levels, and the one that was timed had one.
    assert 3600 - 100 - 2 * step - 6 * checkpoint < clock.now - began < 3600


def test_a_job_that_is_out_of_time_still_takes_a_step(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", "1")
    case = prsav.Case(write_case(tmp_path))
    assert [case.run(tmp_path / "run").step for _ in range(2)] == [1, 2]
    assert case.run().finished  # with no folder, stopping would only lose the run


class Counting:
    """A communicator that notes each call."""

    def __init__(self, comm):
        self._comm, self.calls = comm, []

    def __getattr__(self, name):
        def call(*arguments):
            self.calls.append(name)
            return getattr(self._comm, name)(*arguments)

        return call


@pytest.mark.every_rank_count
@pytest.mark.parametrize(("scheme", "reductions"), [("rsav-cn", 2), ("rsav-adaptive", 1)])
def test_a_steps_reductions_carry_its_votes_and_its_row(scheme, reductions, shared_path, clock, surveys):
    def count(sim):
        # The watch on the resolution adds one at steps 4, 12, 28, …
        team.comm = counting if 13 <= sim.steps < 27 else world
        transforms.append(sim.transforms)
        surveyed.append(len(surveys))

    surveyed = []
    with simulation(scheme=scheme, gamma=4) as sim:
        team, transforms = sim._trajectory.team, []
        world, counting = team.comm, Counting(team.comm)
        sim.run(100, out=shared_path, callbacks=[(count, EACH_STEP)], walltime="10:00:00", max_steps=27)
    tries = (transforms[27] - transforms[13]) // 2
    assert tries >= 14
    assert (extra := surveyed[27] - surveyed[13]) <= (3 if scheme == "rsav-adaptive" else 0)
    assert counting.calls == ["Allreduce"] * (reductions * tries + extra if team.size > 1 else 0)


@pytest.mark.every_rank_count
def test_a_failed_solution_leaves_its_rows_and_the_good_checkpoints(shared_path):
    with simulation() as sim, pytest.raises(prsav.SolutionError, match="step 6") as failure:
        spoil = on_last_rank(5, lambda sim: sim._trajectory.spectrum("phi").fill(math.nan))
        sim.run(1, out=shared_path, callbacks=spoil, checkpoints={"steps": 2})
    assert failure.value.exit_status == 3
    assert saved_steps(shared_path) == [2, 4]
    rows = prsav.load(shared_path).diagnostics
    assert rows["step"].tolist() == list(range(6)) and np.isfinite(rows["max_phi"]).all()


def test_a_callbacks_exception_loses_no_row():
    with simulation() as sim:
        with pytest.raises(ZeroDivisionError):
            sim.run(0.1, callbacks=on_last_rank(4, lambda _: 1 / 0))
        rows = sim.run(0.1).diagnostics
    assert rows["step"].tolist() == list(range(11)) and np.isfinite(rows["max_phi"]).all()


@contextmanager
def disk_that_can_fill():
    """Gives a function after which no file can grow past 2 kB, for this process."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("victim", "output"),
    [
        ("diagnostics.csv", {}),
        ("snapshots/", {"diagnostics": [], "snapshots": [0.08]}),
        ("checkpoints/", {"diagnostics": []}),
    ],
)
def test_a_full_disk_ends_all_ranks_and_the_last_checkpoint_stands(victim, output, shared_path):
    with disk_that_can_fill() as fill, simulation() as sim, pytest.raises(prsav.StorageError, match=victim) as failure:
        sim.run(0.2, out=shared_path, callbacks=[(lambda _: fill(), [0.06])], checkpoints=[0.05, 0.15], **output)
    assert "File too large. Make room" in str(failure.value) and failure.value.exit_status == 1
    with simulation() as resumed, simulation() as whole:
        result, expected = resumed.run(0.2, out=shared_path), whole.run(0.2)
        assert (result.steps_taken, result.energy) == (15, expected.energy)
    assert not list(shared_path.rglob(".*prsav-tmp*"))


def test_a_folder_is_tried_before_the_first_step(tmp_path):
    (tmp_path / "file").touch()
    with simulation() as sim, pytest.raises(prsav.StorageError, match="Not a directory"):
        sim.run(1, out=tmp_path / "file" / "run")
    assert sim.steps == 0


def test_a_read_only_folder_suits_only_a_finished_run(tmp_path, monkeypatch):
    path = write_case(tmp_path)
    prsav.Case(path).run(tmp_path / "run")
    before = files_of(tmp_path)
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)  # permissions do not bind root
    assert prsav.Case(path).run(tmp_path / "run").exit_status == 0
    with pytest.raises(prsav.StorageError, match="Permission denied"):
        prsav.Case(path, {"time.end": 1}).run(tmp_path / "run")
    assert files_of(tmp_path) == before


def test_the_room_that_a_run_holds_already_counts_for_it(tmp_path, monkeypatch):
    case = prsav.Case(write_case(tmp_path, output={"snapshots": {"steps": 5}}))
    case.run(tmp_path / "run", max_steps=9)
    usage, snapshot = shutil.disk_usage(tmp_path), 8 * math.prod(CASE["grid"]["shape"]) + 8192
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=6 * snapshot))
    with pytest.raises(prsav.InputError, match="snapshots and the checkpoints would take"):
        case.run(tmp_path / "other")
    assert case.run(tmp_path / "run").finished
    assert case.run(tmp_path / "run", overwrite=True).finished
