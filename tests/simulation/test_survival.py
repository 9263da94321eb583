"""Real processes, killed, signalled and broken."""

import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from launching import PRSAV, environment, launch
from running import DT, ENDLESS, assert_same_run, files_of, newest_checkpoint, started, wait_for, write_case

import prsav
from prsav.parallel import Team
from prsav.storage.lock import LOCK_NAME
from prsav.storage.standing import standing_of

#: So much output that most moments fall within a write.
CROWDED = {"checkpoints": {"steps": 3}, "snapshots": {"steps": 7}}

#: Imports once, and then forks a run for each line that it reads. So twenty runs cost one start-up.
FORKING = """
import os, sys
sys.modules["mpi4py"] = None  # MPI does not survive a fork
import prsav
case = prsav.Case(sys.argv[1])
case.run(max_steps=1)
for line in sys.stdin:
    if (child := os.fork()) == 0:
        os._exit(case.run(sys.argv[2]).exit_status)
    print(child, flush=True)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


def with_fault(statement):
    """The prsav command, with a statement that its last rank runs before step 5."""
    script = f"""
import math, sys, prsav
from prsav.cli import main
from prsav.simulation.trajectory import Trajectory
vars(sys.modules['prsav.cli.app']).update(_SPEAKER_SECONDS=0.1, _ARRIVAL_SECONDS=1)
advance = Trajectory.advance
def faulty(self):
    if self.now.step == 4 and self.team.rank == self.team.size - 1:
        {statement}
    advance(self)
Trajectory.advance = faulty
main()
"""
    return [sys.executable, "-c", script]


def finish_and_compare(folder, ranks):
    """End the killed run a little past where it got to, and compare it with one that was left alone."""
    steps = int(prsav.load(folder / "run").diagnostics["step"][-1]) + 10
    case = write_case(folder, time={"end": steps * DT, "dt": DT}, output=CROWDED)
    script = "import prsav, sys; [prsav.Case(sys.argv[1]).run(out) for out in sys.argv[2:]]"
    done = launch(
        [sys.executable, "-W", "error::UserWarning", "-c", script, case, folder / "run", folder / "whole"], ranks
    )
    assert done.returncode == 0, done.stderr
    assert_same_run(folder / "run", folder / "whole")


def test_a_run_killed_twenty_times_ends_with_the_same_bits(tmp_path):
    case, out, moments = write_case(tmp_path, time=ENDLESS["time"], output=CROWDED), tmp_path / "run", random.Random(1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", FORKING, case, out], env=environment(), **pipes) as parent:
        for kill in range(20):
            newest = newest_checkpoint(out)
            print(file=parent.stdin, flush=True)
            child = int(parent.stdout.readline())
            try:
                # In turn: while it starts or takes the folder back, and while it runs.
                wait_for_checkpoint_after(newest, out) if kill % 2 else wait_for_hold(child, out)
                time.sleep(moments.uniform(0, 0.08))
            finally:
                os.kill(child, signal.SIGKILL)
            assert int(parent.stdout.readline()) == -signal.SIGKILL
    assert newest_checkpoint(out) >= 9
    finish_and_compare(tmp_path, ranks=1)


def wait_for_hold(process, folder):
    lock = folder / LOCK_NAME
    wait_for(lambda: lock.exists() and f'"process": {process},' in lock.read_text(), pause=0.001)


def wait_for_checkpoint_after(number, folder):
    wait_for(lambda: newest_checkpoint(folder) > number, pause=0.001)


def test_a_run_killed_on_two_ranks_ends_with_the_same_bits(tmp_path):
    case, out, moments = write_case(tmp_path, time=ENDLESS["time"], output=CROWDED), tmp_path / "run", random.Random(2)
    for victims in (slice(0, 1), slice(1, 2)):
        wanted = newest_checkpoint(out) + 3
        with started("run", case, "--out", out, log=tmp_path / "log", ranks=2) as run:
            run.until(lambda: newest_checkpoint(out) >= wanted)  # noqa: B023
            time.sleep(moments.uniform(0, 0.1))
            for process in run.rank_ids()[victims]:
                os.kill(process, signal.SIGKILL)
            assert run.wait(60) not in (0, 75)
        assert "warning" not in run.output
    finish_and_compare(tmp_path, ranks=2)


def test_a_signal_to_one_rank_stops_both_with_a_checkpoint(tmp_path):
    case, out = write_case(tmp_path, **ENDLESS), tmp_path / "run"
    with started("run", case, "--out", out, "--overwrite", log=tmp_path / "log", ranks=2) as run:
        run.until(lambda: "on 2 ranks" in run.output)
        victim = run.rank_ids()[1]
        with suppress(ProcessLookupError):
            while "Stopped" not in run.output or is_alive(victim):  # more of them must not spoil its exit
                os.kill(victim, signal.SIGUSR1)
                time.sleep(0.005)
        assert run.wait(60) == 75
    assert run.output.count("Stopped on a signal") == run.output.count("without --overwrite to go on") == 1
    assert "\x1b" not in run.output
    with prsav.Simulation.resume(out) as sim:
        assert f"at step {sim.steps}," in run.output


def is_alive(process):
    return Path(f"/proc/{process}").exists()


def test_a_second_run_is_kept_out_and_ctrl_c_saves_the_first(tmp_path):
    case, out = write_case(tmp_path, **ENDLESS), tmp_path / "run"
    with started("run", case, "--out", out, log=tmp_path / "log") as run:
        run.until(lambda: " left\n" in run.output)
        with pytest.raises(prsav.StorageError, match=rf"in use by another run \(process {run.pid} "):
            prsav.Case(case).run(out, overwrite=True)
        assert standing_of(out, Team()).holder["process"] == run.pid
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 75
    heading, *lines, speed, outcome = run.output.splitlines()
    assert heading == "cahn-hilliard on 22×19 points with rsav-cn, to t = 100000, on 1 rank"
    assert all(re.fullmatch(r" *[\d.]+%  step \d+  t=\S+  E=\S+  dt=0.01  [\d:?-]+ left", line) for line in lines)
    assert re.fullmatch(r"\d+ steps in .* steps/s, .* transforms \d+%, .* communication 0%, output \d+%\.", speed)
    assert outcome.startswith("Stopped on Ctrl-C")


def test_a_signal_during_start_up_waits_for_the_first_step(tmp_path):
    case = write_case(tmp_path, **ENDLESS)
    with started("run", case, "--out", tmp_path / "run", log=tmp_path / "log") as run:
        run.until(lambda: is_importing_numpy(run.pid))
        run.terminate()
        assert run.wait(60) == 75
    assert "Stopped on a signal at step 1," in run.output


def is_importing_numpy(process):
    return "numpy" in Path(f"/proc/{process}/maps").read_text()


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_during_start_up_gives_one_message_and_calls_off_an_overwrite(ranks, tmp_path):
    case, out = write_case(tmp_path), tmp_path / "run"
    prsav.Case(case).run(out, max_steps=1)
    before = files_of(out)
    with started("run", case, "--out", out, "--overwrite", log=tmp_path / "log", ranks=ranks) as run:
        run.until(lambda: len(run.rank_ids()) == ranks and all(map(is_importing_numpy, run.rank_ids())))
        for process in run.rank_ids():
            os.kill(process, signal.SIGINT)
        assert run.wait(60) == 1
    assert run.output.count("interrupted") == 1 and "Traceback" not in run.output
    assert files_of(out) == before


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("raise RuntimeError('broken')", 1, "error on rank 1: RuntimeError: broken"),
        ("raise prsav.StorageError('mine alone')", 1, "error: mine alone"),
        ("self.spectrum('phi').fill(math.nan)", 3, "the solution failed at step 5"),
    ],
    ids=["exception", "error that should be shared", "not finite"],
)
def test_a_failure_on_one_rank_ends_the_job(fault, status, message, tmp_path):
    case = write_case(tmp_path, output={"checkpoints": {"steps": 3}})
    done = launch([*with_fault(fault), "run", case, "--out", tmp_path / "run"], ranks=2)
    assert (done.returncode, done.stderr.count(message)) == (status, 1), done.stderr
    assert "Traceback" not in done.stderr
    with prsav.Simulation.resume(tmp_path / "run") as sim:
        assert sim.steps == 3


def test_the_wall_time_stops_a_run_even_when_its_log_cannot_be_written(tmp_path):
    arguments = ["run", write_case(tmp_path, **ENDLESS), "--out", tmp_path / "run", "--walltime", "00:00:02"]
    done = launch(["sh", "-c", 'exec "$@" >/dev/full', "sh", *PRSAV, *arguments])
    assert (done.returncode, done.stderr) == (75, "")
    assert newest_checkpoint(tmp_path / "run") == 1


def test_the_wait_for_another_hosts_lease_is_announced(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / LOCK_NAME).write_text('{"host": "elsewhere", "token": "theirs", "has_lock": true}')
    script = "from prsav.storage import lock; lock.LEASE_SECONDS = 0.2; from prsav.cli import main; main()"
    done = launch(
        [sys.executable, "-c", script, "run", write_case(tmp_path), "--max-steps=1", "--out", tmp_path / "run"]
    )
    assert done.returncode == 75
    assert done.stderr.startswith("prsav: Waiting about 0.2 s") and done.stderr.count("\n") == 1
